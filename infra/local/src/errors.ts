/** Something that the person starting the gateway can put right. The message says how. */
export class StartError extends Error {
  override readonly name = "StartError";
}

export const codeOf = (error: unknown): unknown =>
  error instanceof Error ? Reflect.get(error, "code") : undefined;
