import { z } from "zod";
import { configPath, readPrivate, writePrivate } from "./folder.ts";

export const Keyring = z.object({
  url: z.string(),
  inference: z.string().optional(),
  master: z.string().optional(),
  provider: z.string().optional(),
});
export type Keyring = z.infer<typeof Keyring>;

/** `issued` keys were made for this login, so logging out revokes them. A pasted key may be in use elsewhere. */
const Login = Keyring.extend({ issued: z.boolean() });
export type Login = z.infer<typeof Login>;

const Logins = z.object({ format: z.literal(1), logins: z.array(Login) });

export const loginsPath = (): string => configPath("logins.json");

/** The latest first. */
export const logins = (): Login[] => readPrivate(loginsPath(), Logins)?.logins ?? [];

/** Replaces the login to a gateway, or forgets it. */
export function setLogin(url: string, login: Login | null): void {
  const others = logins().filter((each) => each.url !== url);
  writePrivate(loginsPath(), { format: 1, logins: login ? [login, ...others] : others });
}
