// The rules for where a browser may be sent with a code.

export const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

/** An app's own scheme is a reversed domain name (RFC 8252). These editors use plain names instead. */
const APP_SCHEME = /^([a-z][a-z0-9-]*(\.[a-z0-9-]+)+|cursor|vscode|vscode-insiders):$/;

const isLoopback = ({ protocol, hostname }: URL): boolean =>
  protocol === "http:" && LOOPBACK_HOSTS.includes(hostname);

/** Returns why a code may not be sent to an address, as the end of a sentence, or undefined if it may. */
export function findRedirectProblem(address: string): string | undefined {
  const url = URL.parse(address);
  if (!url) return "is not a URL";
  if (url.username || url.password) return "must not contain credentials";
  if (address.includes("#")) return "must not have a fragment";
  if (url.protocol === "https:" || isLoopback(url) || APP_SCHEME.test(url.protocol)) return undefined;
  return "must use https, http on localhost, or an app's scheme such as com.example.app";
}

/** A program on the user's machine listens on whichever port is free, so a loopback address matches on any. */
function withoutLoopbackPort(address: string): string {
  const url = URL.parse(address);
  return url && isLoopback(url) ? address.replace(/^(http:\/\/[^/?]+?):\d+(?=[/?]|$)/, "$1") : address;
}

export const isListedRedirect = (address: string, listed: string[]): boolean =>
  listed.map(withoutLoopbackPort).includes(withoutLoopbackPort(address));

/** Describes an address for the consent page. Its path is left out, because the app could write anything there. */
export function describeDestination(address: string): { destination: string; is_local: boolean } {
  const url = new URL(address);
  const isWeb = /^https?:$/.test(url.protocol);
  return {
    destination: isWeb ? url.origin : url.protocol,
    is_local: !isWeb || LOOPBACK_HOSTS.includes(url.hostname),
  };
}

/** Builds the address that gives an app its answer. `iss` lets the app check which server the answer came from. */
export function buildRedirect(
  { redirectUri, state }: { redirectUri: string; state?: string | undefined },
  issuer: string,
  answer: Record<string, string>,
): string {
  const url = new URL(redirectUri);
  for (const [name, value] of Object.entries({ ...answer, state, iss: issuer }))
    if (value !== undefined) url.searchParams.set(name, value);
  return url.href;
}
