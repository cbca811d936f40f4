/** Text from a provider or a gateway, without the control characters that could drive a terminal. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n]/gu, " ");

/** Results go to stdout, one JSON value a line. */
export const printJson = (value: unknown): void => console.log(JSON.stringify(value));

/** Everything that is not a result goes to stderr. */
export const note = (text: string): void => console.error(printable(text));
