// Finds out what an app is called and where it takes its codes. Nothing about an app is stored.
import { CapstanError, LIMITS, OAuthClientMetadata } from "@capstan/protocol";
import { base64url } from "jose";
import { z } from "zod";
import { formatBytes, PieceReader } from "../../platform/r2/bytes.ts";
import { findUrlProblem, type GuardSettings } from "../../platform/url-guard.ts";
import { OAuthError } from "./errors.ts";
import { decodeText } from "./parameters.ts";
import { findRedirectProblem } from "./redirects.ts";

const ID_PREFIX = "cap_client_";
const NAME_CHARACTERS = 60;
const FETCH_SECONDS = 5;

export interface Client {
  name: string;
  redirectUris: string[];
  /** The host that publishes the app's metadata document. It is null for an app that registered itself. */
  host: string | null;
}

const ClientDocument = OAuthClientMetadata.extend({
  client_id: z.string(),
  token_endpoint_auth_method: z.string().default("none"),
  token_endpoint_auth_methods_supported: z.array(z.string()).default([]),
});

/** Makes one short line of a stranger's text, without the invisible characters that could hide or reorder words. */
function cleanName(name: string): string {
  const line = name.replace(/\s+/g, " ").replace(/\p{C}/gu, "").trim();
  return [...line].slice(0, NAME_CHARACTERS).join("").trim() || "Unnamed app";
}

const toClient = ({ client_name, redirect_uris }: OAuthClientMetadata, host: string | null): Client => ({
  name: cleanName(client_name ?? ""),
  redirectUris: redirect_uris,
  host,
});

function parseJson<Parsed>(schema: z.ZodType<Parsed>, text: string): Parsed | undefined {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/**
 * Registers an app by writing its metadata into its id. The id needs no signature, because anyone may register
 * anything: an altered id is only another app's. It therefore outlasts every secret of the gateway.
 */
export function registerClient(metadata: OAuthClientMetadata): Client & { id: string } {
  for (const [index, address] of metadata.redirect_uris.entries()) {
    const problem = findRedirectProblem(address);
    if (problem) throw new OAuthError("invalid_redirect_uri", `\`redirect_uris[${index}]\` ${problem}.`);
  }
  const client = toClient(metadata, null);
  const kept: OAuthClientMetadata = { client_name: client.name, redirect_uris: client.redirectUris };
  const id = ID_PREFIX + base64url.encode(JSON.stringify(kept));
  if (id.length > LIMITS.urlCharacters)
    throw new OAuthError("invalid_client_metadata", "`redirect_uris` are too long. Register fewer.");
  return { ...client, id };
}

const clientError = (problem: string): CapstanError =>
  new CapstanError("invalid_input", `The app's \`client_id\` ${problem}.`, { param: "client_id" });

/** A redirect is not followed, because the consent page names the id's own host as the publisher. */
async function fetchDocument(address: string): Promise<string> {
  const signal = AbortSignal.timeout(FETCH_SECONDS * 1000);
  const fail = (): never => {
    throw clientError(
      signal.aborted ? `took over ${FETCH_SECONDS} s to download` : "could not be downloaded",
    );
  };
  const headers = { Accept: "application/json", "User-Agent": "Capstan" };
  const { status, body } = await fetch(address, { redirect: "manual", signal, headers }).catch(fail);
  try {
    if (status !== 200 || !body) throw clientError(`could not be downloaded: its server answered ${status}`);
    const bytes = await new PieceReader(body).read(LIMITS.oauthBodyBytes + 1).catch(fail);
    if (bytes.length > LIMITS.oauthBodyBytes)
      throw clientError(`names a document of over ${formatBytes(LIMITS.oauthBodyBytes)}`);
    return new TextDecoder().decode(bytes);
  } finally {
    await body?.cancel().catch(() => {});
  }
}

/** Returns why an id cannot be the address of a metadata document, or undefined if it can. */
export function findDocumentUrlProblem(id: string, settings: GuardSettings): string | undefined {
  const problem = findUrlProblem(id, settings);
  if (problem) return problem;
  const { href, pathname } = new URL(id);
  return href !== id || pathname === "/" || id.includes("#")
    ? "must be a URL in its normal form, with a path and no fragment"
    : undefined;
}

async function readPublishedClient(id: string, settings: GuardSettings): Promise<Client> {
  const problem = findDocumentUrlProblem(id, settings);
  if (problem) throw clientError(problem);
  const document = parseJson(ClientDocument, await fetchDocument(id));
  if (!document) throw clientError("does not name a JSON document with `client_id` and `redirect_uris`");
  if (document.client_id !== id) throw clientError("differs from the one in its document");
  if (
    ![document.token_endpoint_auth_method, ...document.token_endpoint_auth_methods_supported].includes("none")
  )
    throw clientError("names a document whose `token_endpoint_auth_method` is not `none`");
  return toClient(document, new URL(id).host);
}

/** Reads the app behind an id from `registerClient`, or behind the URL of a client ID metadata document. */
export async function readClient(id: string, settings: GuardSettings): Promise<Client> {
  if (URL.canParse(id)) return readPublishedClient(id, settings);
  const text = id.startsWith(ID_PREFIX) ? decodeText(id.slice(ID_PREFIX.length)) : undefined;
  const metadata = parseJson(OAuthClientMetadata, text ?? "");
  if (!metadata) throw clientError("is neither a URL nor an id from /oauth/register");
  return toClient(metadata, null);
}
