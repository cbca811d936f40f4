import type { Model } from "@capstan/sdk";

/** The part of JSON Schema that a model's `input_schema` uses. */
export interface Schema {
  type?: string;
  description?: string;
  default?: unknown;
  enum?: string[];
  examples?: string[];
  minimum?: number;
  exclusiveMinimum?: number;
  maximum?: number;
  maxLength?: number;
  maxItems?: number;
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  "x-media"?: "image" | "video" | "audio";
}

/** A field that was left alone is absent, so the model's own default applies. */
export type Values = Record<string, unknown>;

export const schemaOf = (model: Model): Schema => model.input_schema;

const real = (bound: number | undefined) =>
  bound !== undefined && Math.abs(bound) < Number.MAX_SAFE_INTEGER ? bound : undefined;

export const boundsOf = ({
  minimum,
  exclusiveMinimum,
  maximum,
}: Schema): { min: number | undefined; max: number | undefined } => ({
  min: real(minimum ?? exclusiveMinimum),
  max: real(maximum),
});

export function withValue(values: Values, name: string, value: unknown): Values {
  const isBlank =
    value === undefined ||
    value === "" ||
    (typeof value === "object" && Object.keys(value ?? {}).length === 0);
  const { [name]: _, ...others } = values;
  return isBlank ? others : { ...values, [name]: value };
}

/** The fields of an earlier input that this model's form has. */
export const knownTo = ({ properties = {} }: Schema, input: Values): Values =>
  Object.fromEntries(Object.entries(input).filter(([name]) => Object.hasOwn(properties, name)));
