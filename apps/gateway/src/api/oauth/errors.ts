import type { OAuthErrorReply } from "@capstan/protocol";

/** A refusal in OAuth's own format, whose codes apps act on. Its message must quote nothing that the app sent. */
export class OAuthError extends Error {
  readonly reply: OAuthErrorReply;

  constructor(error: OAuthErrorReply["error"], message: string) {
    super(message);
    this.reply = { error, error_description: message };
  }
}

/** Turns an `OAuthError` into its reply, and throws any other error again. */
export function answerOAuthError(error: unknown): Response {
  if (error instanceof OAuthError) return Response.json(error.reply, { status: 400 });
  throw error;
}
