// How other commands find a `capstan serve` of the same user: it leaves a file, named after its process.
import { readdirSync, rmSync, statSync } from "node:fs";
import { configPath, readPrivate, writePrivate } from "./folder.ts";
import { Keyring } from "./logins.ts";

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Serving must work where there is no home folder to write to. */
export function announceServing(keyring: Keyring): Disposable {
  const path = configPath("serving", `${process.pid}.json`);
  try {
    writePrivate(path, keyring);
    return { [Symbol.dispose]: () => rmSync(path, { force: true }) };
  } catch {
    return { [Symbol.dispose]() {} };
  }
}

/** The latest first. */
export function servingGateways(): Keyring[] {
  try {
    return readdirSync(configPath("serving"))
      .filter((name) => /^\d+\.json$/.test(name) && isRunning(Number.parseInt(name, 10)))
      .map((name) => configPath("serving", name))
      .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs)
      .flatMap((path) => readPrivate(path, Keyring) ?? []);
  } catch {
    return [];
  }
}
