import { createHash, randomBytes } from "node:crypto";
import type { Market } from "../market.ts";
import type { User } from "./users.ts";

type Parameters = Record<string, string | undefined>;

const encode = (parameters: Parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined));

/** An app that speaks OAuth by hand, so that a test can get any step wrong. It never follows its own redirect URI. */
export class OAuthApp {
  id: string;
  /** Every code and token that the app has been given. */
  readonly secrets: string[] = [];
  readonly redirectUri = "https://app.example/done";
  readonly #verifier = randomBytes(32).toString("base64url");
  readonly #market: Market;
  readonly #resource: string;

  constructor(market: Market, origin = market.url) {
    this.#market = market;
    this.#resource = `${origin}/mcp`;
  }

  async register(client_name = "Kite notes") {
    const json = { client_name, redirect_uris: [this.redirectUri] };
    this.id = (await this.#market.http("POST", "/oauth/register", { json })).json.client_id;
    return this;
  }

  authorizePath(changes: Parameters = {}) {
    const query = encode({
      response_type: "code",
      client_id: this.id,
      redirect_uri: this.redirectUri,
      code_challenge: createHash("sha256").update(this.#verifier).digest("base64url"),
      code_challenge_method: "S256",
      resource: this.#resource,
      state: "a state",
      ...changes,
    });
    return `/oauth/authorize?${query}`;
  }

  /** Returns what the consent page would show. */
  async ask(user: User, changes?: Parameters) {
    const page = (await user.fetch(this.authorizePath(changes))).headers.get("Location");
    return user.session.readConsent(new URL(page, this.#market.url).searchParams.get("request"));
  }

  /** Has the user allow the app, and returns the query that the browser would bring back. */
  async allow(user: User, organizationId: string, usd = 5) {
    const { token } = await this.ask(user);
    const decision = { token, approve: true, cap: { usd, window: "month" } } as const;
    const { redirect_to } = await user.client(organizationId).session.decideConsent(decision);
    const answer = Object.fromEntries(new URL(redirect_to).searchParams);
    this.secrets.push(answer.code);
    return answer;
  }

  async post(path: string, form: Parameters) {
    const body = encode({ client_id: this.id, resource: this.#resource, ...form });
    const { status, json } = await this.#market.http("POST", path, { body });
    if (json.access_token) this.secrets.push(json.access_token, json.refresh_token);
    return { status, ...json };
  }

  exchange(code: string, changes: Parameters = {}) {
    const form = { code, code_verifier: this.#verifier, redirect_uri: this.redirectUri, ...changes };
    return this.post("/oauth/token", { grant_type: "authorization_code", ...form });
  }

  refresh({ refresh_token }: { refresh_token: string }, changes: Parameters = {}) {
    return this.post("/oauth/token", { grant_type: "refresh_token", refresh_token, ...changes });
  }

  async connect(user: User, organizationId: string, usd?: number) {
    return this.exchange((await this.allow(user, organizationId, usd)).code);
  }

  callMcp({ access_token }: { access_token?: string }, method = "ping", params?: object) {
    return this.#market.http("POST", "/mcp", {
      key: access_token,
      headers: { "Content-Type": "application/json", Accept: "application/json, text/event-stream" },
      json: { jsonrpc: "2.0", id: 1, method, params },
    });
  }
}
