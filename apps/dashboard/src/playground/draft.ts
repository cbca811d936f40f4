import type { Generation, Model } from "@capstan/sdk";
import { useNavigate, useSearch } from "@tanstack/react-router";
import { useEffect, useEffectEvent, useState } from "react";
import { useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";
import { tolerating } from "../api/stored.ts";
import { knownTo, schemaOf, type Values } from "./schema.ts";

export interface Draft {
  input: Values;
  setInput(input: Values): void;
  /** Why the generation to start from could not be read. */
  error: Error | null;
}

/** State that outlasts a reload and a sign-up, but not the tab. */
export function useTabState<Value>(name: string, initial: Value): [Value, (value: Value) => void] {
  const [value, setValue] = useState<Value>(
    () => tolerating(() => JSON.parse(sessionStorage.getItem(name) ?? "")) ?? initial,
  );
  useEffect(() => void tolerating(() => sessionStorage.setItem(name, JSON.stringify(value))), [name, value]);
  return [value, setValue];
}

/** What is in a model's form. `?from=` fills it from a generation, and `?extend=` sets it up to continue one. */
export function useDraft(model: Model): Draft {
  const [input, setInput] = useTabState<Values>(`draft ${model.id}`, {});
  const { from, extend } = useSearch({ from: "/models/$" });
  const navigate = useNavigate({ from: "/models/$" });
  const id = from ?? extend;
  const enabled = useTenant().organization !== undefined && id !== undefined;
  const { data: source, error } = useRead(["source", id], (api) => api.generations.get(String(id)), {
    enabled,
  });

  const startFrom = useEffectEvent((generation: Generation) => {
    const earlier: Values = generation.input;
    setInput(
      knownTo(schemaOf(model), from ? earlier : { prompt: earlier.prompt, source_video: generation.id }),
    );
    void navigate({ search: {}, replace: true });
  });
  useEffect(() => source && startFrom(source), [source]);
  return { input, setInput, error };
}
