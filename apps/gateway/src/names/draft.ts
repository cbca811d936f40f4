import { CapstanError, parseInput } from "@capstan/protocol";
import type { z } from "zod";

/** A job stores its warnings, so a request with many unknown fields gets only this many and a count. */
const MAX_WARNINGS = 8;

/** What a route does with a field that cannot be honoured. */
export type Unhonoured = "refuse" | "warn";

const isSame = (a: unknown, b: unknown): boolean =>
  typeof a === "object" || typeof b === "object"
    ? JSON.stringify(a) === JSON.stringify(b)
    : String(a) === String(b) || (String(a).trim() !== "" && Number(a) === Number(b));

/**
 * A request's fields while they are being translated. It remembers what the client called each one, so that every
 * message uses that name. No message repeats a value, which could be a prompt or a secret.
 */
export class Draft {
  readonly values = new Map<string, unknown>();
  /** The client's name for each field. */
  readonly sentAs = new Map<string, string>();
  readonly #warnings: string[] = [];
  #unlisted = 0;
  readonly unhonoured: Unhonoured;
  /** What comes before a field's name in a message. */
  readonly prefix: string;

  constructor(unhonoured: Unhonoured, prefix: string) {
    this.unhonoured = unhonoured;
    this.prefix = prefix;
  }

  get warnings(): string[] {
    const more = this.#unlisted;
    return [...this.#warnings, ...(more > 0 ? [`${more} more warnings are left out.`] : [])];
  }

  /** Whether any further warning would only be counted. */
  get isFull(): boolean {
    return this.unhonoured === "warn" && this.#warnings.length >= MAX_WARNINGS;
  }

  has = (field: string): boolean => this.values.has(field);

  nameOf = (field: string): string => this.sentAs.get(field) ?? field;

  /** Sets a field from the client's field `name`. It refuses a second name with a different value. */
  set(field: string, value: unknown, name: string): void {
    if (this.has(field) && !isSame(this.values.get(field), value)) throw this.conflict(name, field);
    this.values.set(field, value);
    this.sentAs.set(field, name);
  }

  /** Returns a field's checked value, or undefined if it is not set. */
  read<Schema extends z.ZodType>(field: string, schema: Schema): z.output<Schema> | undefined {
    if (!this.has(field)) return undefined;
    return parseInput(schema, this.values.get(field), this.prefix + this.nameOf(field));
  }

  /** Works like `read`, and removes the field. */
  take<Schema extends z.ZodType>(field: string, schema: Schema): z.output<Schema> | undefined {
    const value = this.read(field, schema);
    this.values.delete(field);
    return value;
  }

  refusal(name: string, problem: string): CapstanError {
    const param = this.prefix + name;
    return new CapstanError("invalid_input", `\`${param}\` ${problem}`, { param });
  }

  conflict(name: string, field: string): CapstanError {
    const other = this.prefix + this.nameOf(field);
    return this.refusal(name, `and \`${other}\` set the same thing to different values. Send only one.`);
  }

  warn(warning: string): void {
    if (this.#warnings.length < MAX_WARNINGS) this.#warnings.push(warning);
    else this.#unlisted++;
  }

  /** Refuses the client's field `name`, or warns that it is ignored. `advice` is a whole sentence. */
  decline(name: string, problem: string, advice: string): void {
    if (this.unhonoured === "refuse") throw this.refusal(name, `${problem}. ${advice}`.trim());
    this.warn(`\`${this.prefix}${name}\` ${problem}, and was ignored. ${advice}`.trim());
  }
}
