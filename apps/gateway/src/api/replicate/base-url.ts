import { REPLICATE_PATH } from "../http/errors.ts";

/**
 * Python's stable client adds `/v1` to its base URL, and Replicate's other clients do not. This routes a path that has
 * `/v1` twice or not at all, so that either base URL works with every client.
 */
export const toReplicatePath = (path: string): string =>
  path.replace(/^\/replicate(\/v1){0,2}(?=\/)/, REPLICATE_PATH);
