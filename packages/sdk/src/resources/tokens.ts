import type { Token, TokenRequest } from "@capstan/protocol";
import type { CallOptions, Transport } from "../http/transport.ts";

export type TokenParams = Omit<TokenRequest, "expires_in"> & { expires_in?: number };

export class Tokens {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Makes a token that a customer's browser can use as its `key`. This call needs an inference key. */
  create(json: TokenParams, options: CallOptions = {}): Promise<Token> {
    return this.#transport.json({ ...options, method: "POST", path: "/v1/tokens", json });
  }
}
