import { CapstanError, parseInput } from "@capstan/protocol";
import type { CallToolResult, ContentBlock, ToolAnnotations } from "@modelcontextprotocol/server";
import type { z } from "zod";
import type { Identity } from "../../account/organization.ts";
import type { Access, TypedCaller } from "../http/access.ts";
import { asRefusal } from "../http/errors.ts";
import type { RequestContext } from "../http/route.ts";
import { presentRefusal } from "./refusal.ts";

export interface ToolCall {
  context: RequestContext;
  caller: TypedCaller & Identity;
  /** This aborts when the client stops waiting. */
  signal: AbortSignal;
  /** This is set if the client asked for progress. `percent` must be higher each time. */
  reportProgress?(percent: number, message: string): Promise<void>;
}

export interface Answer<Data> {
  /** What happened, and what to do next. A model may obey it, so it never holds a provider's or a buyer's words. */
  summary: string;
  data: Data;
  attachments?: ContentBlock[];
  isError?: boolean;
}

interface Definition<Input extends z.ZodObject, Output extends z.ZodObject> {
  name: string;
  title: string;
  description: string;
  annotations: ToolAnnotations;
  /** The rule of the route that does the same work. Without one, any key may use the tool. */
  access?: Access<unknown>;
  input: Input;
  output: Output;
  run(call: ToolCall, input: z.output<Input>): Promise<Answer<z.output<Output>>>;
}

export interface Tool extends Omit<Definition<z.ZodObject, z.ZodObject>, "run"> {
  /** Checks the key's role and the arguments, and runs the tool. A refusal is a result, so that the model reads it. */
  call(call: ToolCall, input: unknown): Promise<CallToolResult>;
}

export const READ_ONLY: ToolAnnotations = { readOnlyHint: true, openWorldHint: false };

export const mayUse = ({ type }: TypedCaller, access: Access<unknown> | undefined): boolean =>
  access?.keyTypes?.includes(type) ?? true;

const wrongRoleError = (name: string, { type }: TypedCaller): CapstanError =>
  new CapstanError(
    "forbidden",
    `\`${name}\` needs a key with the role inference, or a customer's key, and this key's role is ${type}.`,
  );

export function tool<Input extends z.ZodObject, Output extends z.ZodObject>({
  run,
  ...description
}: Definition<Input, Output>): Tool {
  async function call(toolCall: ToolCall, input: unknown): Promise<CallToolResult> {
    const { caller, context } = toolCall;
    try {
      if (!mayUse(caller, description.access)) throw wrongRoleError(description.name, caller);
      const answer = await run(toolCall, parseInput(description.input, input));
      const { summary, attachments = [], isError = false } = answer;
      // Parsing drops the fields that the schema does not name, which a client would refuse.
      const data = description.output.parse(answer.data);
      return {
        // Some hosts show a model only `content`, so the data is there too.
        content: [
          { type: "text", text: summary },
          { type: "text", text: JSON.stringify(data) },
          ...attachments,
        ],
        structuredContent: data,
        isError,
      };
    } catch (error) {
      return presentRefusal(asRefusal(error, context.hono.var.requestId));
    }
  }
  return { ...description, call };
}
