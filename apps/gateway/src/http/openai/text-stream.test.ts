import { expect, test } from "vitest";
import { CHAT, World } from "../../../test/world.ts";
import { answer, remote } from "../../objects/remote.ts";
import { streamText } from "./text-stream.ts";

// A local runtime does not notice a client that leaves while its reply is pending, so the signal is given here.
test("a buyer who leaves before the first token has the job cancelled, and pays nothing", async () => {
  const world = new World();
  const buyer = world.organization();
  const before = buyer.balances();
  const id = buyer.submit(CHAT);
  const account = remote(
    { getByName: () => ({ call: (...call) => answer(buyer.api(), ...call) }) },
    buyer.id,
  );
  const leaving = new AbortController();
  const context = { var: {}, executionCtx: { waitUntil() {} } };
  const exchange = { context, request: { signal: leaving.signal } };
  const reply = streamText(exchange, { account, key: buyer.key }, buyer.job(id), {});
  leaving.abort();
  await expect(reply).rejects.toMatchObject({ code: "gone" });
  expect([buyer.job(id).state.status, buyer.balances()]).toEqual(["cancelled", before]);
});
