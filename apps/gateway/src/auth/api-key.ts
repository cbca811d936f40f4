import { Role } from "@capstan/protocol";
import { ID_CHARACTERS, spell } from "../ids.ts";
import { equalSecrets, hmac, sha256 } from "./hmac.ts";

const SECRET_CHARACTERS = 28;
const MAC_CHARACTERS = 16;

/** `cap_ROLE_`, the organization, the secret, then a MAC of all that. */
const KEY = new RegExp(
  `^(cap_([a-z]+)_([0-9a-z]{${ID_CHARACTERS}})[0-9a-z]{${SECRET_CHARACTERS}})([0-9a-z]{${MAC_CHARACTERS}})$`,
);

export interface KeyClaim {
  organizationId: string;
  role: Role;
  /** All that the `Account` knows of the key. */
  hash: string;
}

const macOf = async (keySecret: string, body: string): Promise<string> =>
  spell(await hmac(keySecret, "api key", body), MAC_CHARACTERS);

export async function mintKey(
  keySecret: string,
  owner: { organizationId: string; role: Role },
  entropy: Uint8Array,
): Promise<{ key: string; hash: string }> {
  const body = `cap_${owner.role}_${owner.organizationId.slice(-ID_CHARACTERS)}${spell(entropy, SECRET_CHARACTERS)}`;
  return { key: body + (await macOf(keySecret, body)), hash: await sha256(body) };
}

/**
 * What a key says of itself, if this gateway minted it, so that a made-up key wakes no object.
 * Whether it is still good is for its `Account` to say.
 */
export async function readKey(keySecret: string, key: string): Promise<KeyClaim | undefined> {
  const [, body, roleName, organization, mac] = KEY.exec(key) ?? [];
  const role = Role.safeParse(roleName).data;
  if (!body || !mac || !role || !equalSecrets(mac, await macOf(keySecret, body))) return undefined;
  return { organizationId: `org_${organization}`, role, hash: await sha256(body) };
}
