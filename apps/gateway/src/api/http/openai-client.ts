const USER_AGENTS = /^(Async)?OpenAI\/|^litellm\/|\bai-sdk[-/]openai\//;

/**
 * Tests whether a request to a route under `/v1` comes from a library that was written for OpenAI's API. In a browser,
 * OpenAI's client cannot set `User-Agent`, and is known by a header that its generator adds.
 */
export const isOpenaiClient = ({ headers }: Request): boolean =>
  USER_AGENTS.test(headers.get("User-Agent") ?? "") || headers.has("X-Stainless-Lang");
