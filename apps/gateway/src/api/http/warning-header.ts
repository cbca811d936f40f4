/** A reply that creates a job repeats the job's warnings here, because some clients show only the fields that they know. */
export const WARNING_HEADER = "Capstan-Warning";

const MAX_HEADER_CHARACTERS = 2000;

/** A header holds only printable ASCII, so any other character is replaced. */
export const toWarningHeader = (warnings: string[]): string =>
  warnings
    .join(" ")
    .slice(0, MAX_HEADER_CHARACTERS)
    .replace(/[^\x20-\x7e]/g, "?");
