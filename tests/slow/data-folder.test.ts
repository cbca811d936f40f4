import {
  cpSync,
  existsSync,
  globSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  statSync,
} from "node:fs";
import { join } from "node:path";
import { startLocalGateway } from "@capstan/local";
import { Capstan } from "@capstan/sdk";
import { afterAll, expect, test } from "vitest";
import { copyEmptyDatabase } from "../support/postgres.ts";
import { capstan, cleanUp, scratchFolder } from "../support/process.ts";

afterAll(cleanUp);

function copyOfSeededFolder() {
  const folder = scratchFolder();
  cpSync(process.env.SEEDED_DATA_FOLDER, folder, { recursive: true });
  return folder;
}

const serve = (folder: string, ...flags: string[]) =>
  capstan(["serve", "--json", "--no-agent", "--port", "0", "--data", folder, ...flags]);

async function readyLine(server: ReturnType<typeof serve>) {
  return JSON.parse((await server.prints(/^\{"url".*\}$/m))[0]);
}

test("a copy that has lost its empty folders opens, and a demo key that was revoked is not printed again", async () => {
  const folder = copyOfSeededFolder();
  const paths = globSync("**", { cwd: folder }).map((path) => join(folder, path));
  for (const path of paths.sort().reverse())
    if (statSync(path).isDirectory() && readdirSync(path).length === 0) rmdirSync(path);
  expect(existsSync(join(folder, "postgres/pg_notify"))).toBe(false);

  const first = serve(folder);
  const { url, operator_key: key, api_key, master_key } = await readyLine(first);
  expect(await new Capstan({ url, key }).operator.reconcile()).toMatchObject({
    balanced: true,
    credits_usd: 100,
  });

  const { keys } = new Capstan({ url, key: master_key });
  await keys.revoke((await keys.list()).data.find(({ role }) => role === "inference").id);
  await first.crash();
  const second = capstan(["serve", "--no-agent", "--port", "0", "--data", folder]);
  await second.prints(/Ctrl-C/);
  expect(second.stdout).toContain(master_key);
  expect(second.stdout).not.toContain(api_key);
});

test("a damaged database is named, with what to do about it", async () => {
  const folder = copyOfSeededFolder();
  rmSync(join(folder, "postgres/global/pg_control"));
  const [line] = await serve(folder).prints(/^(error: |\{"url").*/m);
  expect(line).toMatch(/The database in .* does not open, .* Restore the data folder from a backup\./);
});

test("a copy that has lost its secrets is refused, and gets no new ones", async () => {
  const folder = copyOfSeededFolder();
  rmSync(join(folder, "credentials.json"));
  const server = serve(folder);
  expect((await server.prints(/^(error: |\{"url").*/m))[0]).toContain("its credentials.json is missing");
  expect([await server.exited, existsSync(join(folder, "credentials.json"))]).toEqual([1, false]);
});

test("--host listens on that one address, and believes nothing that a request says of its sender", async () => {
  const { url } = await readyLine(serve(copyOfSeededFolder(), "--host", "127.0.0.2"));
  expect(url).toMatch(/^http:\/\/127\.0\.0\.2:\d+$/);
  const statuses = [];
  for (let tries = 1; tries <= 11; tries++) {
    const claimed = `198.51.100.${tries}`;
    const headers = {
      Origin: url,
      "Content-Type": "application/json",
      "CF-Connecting-IP": claimed,
      "X-Forwarded-For": claimed,
    };
    statuses.push(
      (await fetch(`${url}/api/auth/sign-in/email`, { method: "POST", headers, body: "{}" })).status,
    );
  }
  expect(statuses).toEqual([...Array(10).fill(400), 429]);
});

test("a new folder can be given another's secrets, and then never gets the demo organizations", async () => {
  const secrets = JSON.parse(readFileSync(join(process.env.SEEDED_DATA_FOLDER, "credentials.json"), "utf8"));
  const dataFolder = scratchFolder();
  await copyEmptyDatabase(join(dataFolder, "postgres"));
  await (
    await startLocalGateway({ host: "127.0.0.1", port: 0, dataFolder, secrets, withoutDemo: true })
  ).stop();

  const ready = await readyLine(serve(dataFolder));
  expect(ready).toEqual({ url: expect.any(String), operator_key: secrets.operatorKey });
  expect(
    (await new Capstan({ url: ready.url, key: secrets.operatorKey }).operator.listOrganizations()).data,
  ).toEqual([]);
});

test("--public-url on a folder that was used without it shows no key, closes sign-up and adds no quota", async () => {
  const folder = copyOfSeededFolder();
  const ready = await readyLine(serve(folder, "--public-url", "https://team.example"));
  expect(ready).toEqual({ url: expect.any(String), public_url: "https://team.example" });
  const { demo } = JSON.parse(readFileSync(join(folder, "credentials.json"), "utf8"));
  const client = new Capstan({ url: ready.url, key: demo.apiKey });
  expect((await client.account()).storage.quota_bytes).toBeNull();
  expect((await client.session.get()).features.open_sign_up).toBe(false);
});
