import { CapstanError } from "@capstan/sdk";
import { Command } from "commander";
import { expect, test } from "vitest";
import { explainError } from "./explain.ts";
import { nameCommands } from "./routes.ts";
import { parseTimeMs } from "./times.ts";

function typed(...args: string[]) {
  const command = new Command().argument("[address]");
  for (const flag of ["--duration", "--max-price", "--policy", "--temperature"])
    command.option(`${flag} <value>`);
  return command.parse(args, { from: "user" });
}

test.each([
  [["--duration", "long"], "input.duration", "must be a number.", '--duration "long" must be a number.', 2],
  [["--max-price", "9"], "routing.max_price_usd", "is too high.", '--max-price "9" is too high.', 2],
  [["--policy", "{}"], "policy.limits.0.max", "is required.", "`limits.max` in --policy is required.", 2],
  [["ftp://a"], "url", "must use https.", "the address must use https.", 2],
  [
    ["--temperature", "1"],
    "input.temperature",
    "is not a known field. Use: prompt, negative_prompt.",
    '--temperature "1" is not for this model. `capstan models MODEL` lists its inputs.',
    2,
  ],
  [[], "input.duration", "must be a number.", "`input.duration` must be a number. (invalid_input)", 1],
])("after %j, a refusal of %s names what was typed", async (args, param, problem, message, exitCode) => {
  const refusal = new CapstanError("invalid_input", `\`${param}\` ${problem}`, { param });
  expect(await explainError(refusal, typed(...args))).toEqual({ message, exitCode });
});

test("a failed fetch gives its cause", async () => {
  const error = new TypeError("fetch failed", { cause: new Error("connect ETIMEDOUT") });
  expect((await explainError(error, typed())).message).toBe("A request failed: connect ETIMEDOUT.");
});

test.each([
  ["GET /v1/models/a/b-2.3 shows who is online.", "`capstan models a/b-2.3` shows who is online."],
  ["Create it with POST /v1/customers.", "Create it with `capstan customers create`."],
  ["POST /v1/customers/acme/keys does that.", "POST /v1/customers/acme/keys does that."],
  ["There is no route GET /v1/usage.", "There is no route GET /v1/usage."],
])("%j is printed as %j", (message, printed) => {
  expect(nameCommands(message)).toBe(printed);
});

test("a day is a whole local day, and a day that does not exist is refused", () => {
  const [start, end] = [parseTimeMs("start"), parseTimeMs("end")];
  expect([
    start("2026-12-31"),
    end("2026-12-31"),
    end("2026-12-31 14:00"),
    end("2026-12-31T14:00+01:00"),
  ]).toEqual([
    new Date(2026, 11, 31).getTime(),
    new Date(2027, 0, 1).getTime(),
    new Date(2026, 11, 31, 14).getTime(),
    Date.UTC(2026, 11, 31, 13),
  ]);
  for (const text of ["2026-02-30", "12/31/2026", "constructor"])
    expect(() => start(text)).toThrow("must be a day");
});
