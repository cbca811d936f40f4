import type {
  ConnectedApp,
  ConsentDecision,
  ConsentOutcome,
  ConsentRequest,
  DeletedMember,
  DisconnectedApp,
  Invitation,
  List,
  Membership,
  Session,
} from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

/**
 * Calls for signing in, and for what only a person can do. They use a cookie, so they work from the gateway's own
 * pages.
 */
export class Sessions {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  get(options: CallOptions = {}): Promise<Session> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/session" });
  }

  /**
   * Creates a user. If the gateway sends mail, a mailed link signs the user in and then leads to the path `next`.
   * `invitation` is the token from the link of an invitation, which a gateway may require.
   */
  async signUp(
    user: { name: string; email: string; password: string; invitation?: string },
    next = "/",
  ): Promise<void> {
    await this.#auth("sign-up/email", { ...user, callbackURL: next });
  }

  async signIn(user: { email: string; password: string }, next = "/"): Promise<void> {
    await this.#auth("sign-in/email", { ...user, callbackURL: next });
  }

  /** Returns the URL to send the browser to, for signing in with GitHub. `invitation` is as for `signUp`. */
  async githubUrl(next = "/", { invitation }: { invitation?: string } = {}): Promise<string> {
    const json = { provider: "github", callbackURL: next, errorCallbackURL: "/sign-in", invitation };
    return (await this.#auth<{ url: string }>("sign-in/social", json)).url;
  }

  async signOut(): Promise<void> {
    await this.#auth("sign-out", {});
  }

  async requestReset(email: string): Promise<void> {
    await this.#auth("request-password-reset", { email });
  }

  async resetPassword(token: string, newPassword: string): Promise<void> {
    await this.#auth("reset-password", { token, newPassword });
  }

  /** Changes the password, and signs the user's other browsers out. */
  async changePassword(currentPassword: string, newPassword: string): Promise<void> {
    await this.#auth("change-password", { currentPassword, newPassword, revokeOtherSessions: true });
  }

  becomeOperator(key: string): Promise<Session> {
    return this.#transport.json({ method: "POST", path: "/v1/session/operator", json: { key } });
  }

  /** Reads which app asks to connect. `request` is from the address that `/oauth/authorize` leads to. */
  readConsent(request: string, options: CallOptions = {}): Promise<ConsentRequest> {
    const path = "/v1/session/consent/request";
    return this.#transport.json({ ...options, method: "POST", path, json: { request } });
  }

  /** Connects the app to this client's organization, or denies it. */
  decideConsent(json: ConsentDecision, options: CallOptions = {}): Promise<ConsentOutcome> {
    return this.#transport.json({ ...options, method: "POST", path: "/v1/session/consent/decision", json });
  }

  /** Lists the apps that the user connected to this client's organization, newest first. */
  listApps(query: PageParams = {}, options: CallOptions = {}): Promise<List<ConnectedApp>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/session/apps", query });
  }

  disconnectApp(id: string, options: CallOptions = {}): Promise<DisconnectedApp> {
    const path = `/v1/session/apps/${encodeURIComponent(id)}`;
    return this.#transport.json({ ...options, method: "DELETE", path });
  }

  createOrganization(name: string, options: CreateOptions = {}): Promise<Membership> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/session/organizations",
      json: { name },
    });
  }

  /** Leaves the organization that this client was made for. */
  leave(): Promise<DeletedMember> {
    return this.#transport.json({ method: "POST", path: "/v1/session/leave" });
  }

  invitation(token: string): Promise<Invitation> {
    return this.#transport.json({ method: "POST", path: "/v1/session/invitation", json: { token } });
  }

  join(token: string): Promise<Membership> {
    return this.#transport.json({ method: "POST", path: "/v1/session/join", json: { token } });
  }

  /** These requests are never retried, because each try counts against the sign-in limit. */
  #auth<Reply>(action: string, json: object): Promise<Reply> {
    return this.#transport.json({ method: "POST", path: `/api/auth/${action}`, json, retries: 0 });
  }
}
