import { expect, test } from "vitest";
import { initiateUpload, readLink, withFileIds } from "./uploads.ts";

const tokenSecret = "secret";

function initiate() {
  const context = { request: new Request("https://gateway.example/fal/proxy"), settings: { tokenSecret } };
  return initiateUpload(
    context,
    { account: { identify() {} }, key: "hash", organizationId: "org_1" },
    "a.png",
  );
}

function toLink(address: string) {
  const { pathname, searchParams } = new URL(address);
  return { file: pathname.split("/").at(-1), token: searchParams.get("token") };
}

test("an upload link lasts 15 minutes, and serves for no other file or use", async () => {
  const [own, other] = [await initiate(), await initiate()];
  const link = toLink(own.upload_url);
  const read = (use, given, minutes = 0) => readLink(use, tokenSecret, given, Date.now() + minutes * 60_000);
  expect(await read("upload", link, 14)).toMatchObject({ fileId: link.file, filename: "a.png" });
  await expect(read("upload", link, 15)).rejects.toThrow("expired");
  await expect(read("upload", { ...link, file: toLink(other.upload_url).file })).rejects.toThrow(
    "not a valid",
  );
  await expect(read("upload", toLink(own.file_url))).rejects.toThrow("not a valid");
  await expect(read("download", link)).rejects.toThrow("not a valid");
});

test("a file's URL becomes its id in a media field and in a keyframe, and other values stay", async () => {
  const { file_url: url } = await initiate();
  const { file: id } = toLink(url);
  const others = { prompt: `see ${url}`, video_url: "https://example.com/a.mp4", seed: null };
  expect(withFileIds({ image_url: url, keyframes: [{ image: url, at: 1 }], ...others })).toEqual({
    image_url: id,
    keyframes: [{ image: id, at: 1 }],
    ...others,
  });
});
