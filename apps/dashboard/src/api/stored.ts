import { useSyncExternalStore } from "react";

const listeners = new Set<() => void>();
const values = new Map<string, string | null>();

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** A browser may refuse storage, or have no room. The page then only forgets on a reload. */
export function tolerating<Result>(use: () => Result): Result | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** Read once, so that a choice made in another tab never changes this one under the user's hands. */
function read(name: string): string | null {
  if (!values.has(name)) values.set(name, tolerating(() => localStorage.getItem(name)) ?? null);
  return values.get(name) ?? null;
}

export function store(name: "organization" | "theme", value: string): void {
  values.set(name, value);
  tolerating(() => localStorage.setItem(name, value));
  for (const listener of listeners) listener();
}

export const useStored = (name: "organization" | "theme"): string | null =>
  useSyncExternalStore(subscribe, () => read(name));
