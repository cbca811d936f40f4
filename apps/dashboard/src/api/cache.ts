import { CapstanError } from "@capstan/sdk";
import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";

export const SESSION = ["session"];

/** How often a view of the live market is read again. */
export const LIVE_MS = 3000;

/** A refusal may mean that the session ended, or that the user's role changed. */
function onError(error: Error): void {
  if (error instanceof CapstanError && (error.code === "unauthenticated" || error.code === "forbidden"))
    void queryClient.invalidateQueries({ queryKey: SESSION }, { cancelRefetch: false });
}

export const queryClient = new QueryClient({
  queryCache: new QueryCache({ onError }),
  mutationCache: new MutationCache({ onError }),
  // The SDK does the retrying.
  defaultOptions: { queries: { retry: false, staleTime: 1000 } },
});
