export const EXIT = { failure: 1, usage: 2, interrupted: 130 } as const;

/** The command was wrong or incomplete, and nothing was tried. */
export class UsageError extends Error {}
