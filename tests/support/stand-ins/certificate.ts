import { generateKeyPairSync, sign, X509Certificate } from "node:crypto";

const hex = (text: string) => Buffer.from(text, "hex");

function der(tag: number, ...parts: Buffer[]) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts: Buffer[]) => der(0x30, ...parts);

/** A self-signed X.509 certificate for one host, where `localhost` includes 127.0.0.1. Node can check one but not make one. */
export function certificateFor(host: string) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const ecdsaWithSha256 = sequence(hex("06082a8648ce3d040302"));
  const commonName = sequence(der(0x31, sequence(hex("0603550403"), der(0x0c, Buffer.from(host)))));
  const validity = sequence(
    ...["200101000000Z", "491231000000Z"].map((time) => der(0x17, Buffer.from(time))),
  );
  const key = publicKey.export({ type: "spki", format: "der" });
  const names = sequence(
    der(0x82, Buffer.from(host)),
    ...(host === "localhost" ? [hex("87047f000001")] : []),
  );
  const alternativeNames = der(0xa3, sequence(sequence(hex("0603551d11"), der(0x04, names))));
  const [version3, serial] = [hex("a003020102"), hex("020101")];
  const signed = sequence(
    version3,
    serial,
    ecdsaWithSha256,
    commonName,
    validity,
    commonName,
    key,
    alternativeNames,
  );
  const whole = sequence(signed, ecdsaWithSha256, der(0x03, hex("00"), sign("sha256", signed, privateKey)));
  return {
    cert: new X509Certificate(whole).toString(),
    key: privateKey.export({ type: "pkcs8", format: "pem" }),
  };
}
