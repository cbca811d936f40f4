// Reads and checks the parameters of OAuth's requests, which come in a query string or a form.
import { base64url } from "jose";
import { OAuthError } from "./errors.ts";

/** The one resource that tokens are issued for. */
export const RESOURCE_PATH = "/mcp";

const S256_CHALLENGE = /^[\w-]{43}$/;
const VERIFIER = /^[\w.~-]{43,128}$/;

/** OAuth counts an empty parameter as absent, and forbids giving one twice. */
export function readParameter(parameters: URLSearchParams, name: string): string | undefined {
  const [value, ...repeats] = parameters.getAll(name);
  if (repeats.length > 0) throw new OAuthError("invalid_request", `\`${name}\` is given more than once.`);
  return value || undefined;
}

export function requireParameter(parameters: URLSearchParams, name: string): string {
  const value = readParameter(parameters, name);
  if (value === undefined) throw new OAuthError("invalid_request", `\`${name}\` is required.`);
  return value;
}

/** Refuses a request for any resource but this gateway's. One that names none can only mean that one. */
export function checkResource(parameters: URLSearchParams, origin: string): void {
  const own = origin + RESOURCE_PATH;
  for (const resource of parameters.getAll("resource")) {
    if (resource !== "" && URL.parse(resource)?.href.replace(/\/$/, "") !== own)
      throw new OAuthError("invalid_target", `\`resource\` must be ${own}.`);
  }
}

/** Checks what an authorization request asks for, and returns its PKCE challenge. */
export function readCodeChallenge(parameters: URLSearchParams, origin: string): string {
  if (requireParameter(parameters, "response_type") !== "code")
    throw new OAuthError("unsupported_response_type", "`response_type` must be `code`.");
  const challenge = requireParameter(parameters, "code_challenge");
  if (readParameter(parameters, "code_challenge_method") !== "S256")
    throw new OAuthError("invalid_request", "`code_challenge_method` must be `S256`.");
  if (!S256_CHALLENGE.test(challenge))
    throw new OAuthError("invalid_request", "`code_challenge` must be a SHA-256 hash in base64url.");
  checkResource(parameters, origin);
  return challenge;
}

export async function isVerifierOf(verifier: string, challenge: string): Promise<boolean> {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier));
  return VERIFIER.test(verifier) && base64url.encode(new Uint8Array(digest)) === challenge;
}

/** Decodes base64url to text, or returns undefined if it is not valid. */
export function decodeText(encoded: string): string | undefined {
  try {
    return new TextDecoder().decode(base64url.decode(encoded));
  } catch {
    return undefined;
  }
}
