import { LIMITS } from "@capstan/protocol";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Images, SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { CustomerFilter } from "../access/customer-filter.tsx";
import { useModels } from "../api/market.ts";
import { usePagedQuery } from "../api/queries.ts";
import { parseChoice } from "../format/search-params.ts";
import { KIND_FILTER_OPTIONS, KINDS } from "../kinds/index.ts";
import { Segmented, Select, toOptions } from "../ui/choices.tsx";
import { Page } from "../ui/page.tsx";
import { Empty, ErrorNotice, Loaded, Loading } from "../ui/states.tsx";
import { Grid } from "./grid.tsx";

const STATUSES = {
  queued: "Queued",
  running: "Running",
  completed: "Completed",
  failed: "Failed",
  cancelled: "Cancelled",
};

/**
 * A refetch loads every page again, so the list is not refetched each time the user returns from a
 * generation.
 */
const STALE_MS = 60_000;

export function GalleryPage(): ReactNode {
  const search = useSearch({ from: "/console/generations" });
  const navigate = useNavigate({ from: "/generations" });
  const filter = (changes: typeof search) => navigate({ search: { ...search, ...changes }, replace: true });
  const query = {
    ...search,
    kind: parseChoice(KINDS, search.kind),
    status: parseChoice(STATUSES, search.status),
    keep: search.keep === "true" || undefined,
  };
  const pages = usePagedQuery(
    ["generations", query],
    (api, page) => api.generations.list({ ...query, ...page, limit: LIMITS.pageSize }),
    { staleTime: STALE_MS },
  );
  const models = [...(useModels().data?.map(({ id }) => id) ?? []), ...(search.model ? [search.model] : [])];

  const empty = Object.values(query).some(Boolean) ? (
    <Empty
      icon={SearchX}
      title="No generation matches"
      action={
        <Link to="/generations" className="button">
          Clear the filters
        </Link>
      }
    />
  ) : (
    <Empty
      icon={Images}
      title="No generations yet"
      action={
        <Link to="/" className="button primary">
          Choose a model
        </Link>
      }
    >
      What you make in a playground or through the API appears here.
    </Empty>
  );
  return (
    <Page
      title="Generations"
      actions={
        <Link to="/" className="button primary">
          New generation
        </Link>
      }
    >
      <div className="toolbar">
        <Segmented
          label="Kind"
          options={KIND_FILTER_OPTIONS}
          value={query.kind ?? ""}
          onChange={(kind) => filter({ kind })}
        />
        <Select
          label="Status"
          options={{ "": "Any status", ...STATUSES }}
          value={query.status ?? ""}
          onChange={(status) => filter({ status })}
        />
        <Select
          label="Model"
          options={{ "": "Any model", ...toOptions(models) }}
          value={search.model ?? ""}
          onChange={(model) => filter({ model })}
        />
        <Select
          label="Kept"
          options={{ "": "Kept or not", true: "Kept only" }}
          value={query.keep ? "true" : ""}
          onChange={(keep) => filter({ keep })}
        />
        <CustomerFilter value={search.customer} onChange={(customer) => filter({ customer })} />
      </div>
      <Loaded query={pages}>
        {(generations) =>
          generations.length === 0 ? (
            empty
          ) : (
            <Grid
              generations={generations}
              onNearEnd={() =>
                pages.hasNextPage && !pages.isFetching && !pages.isError && pages.fetchNextPage()
              }
            />
          )
        }
      </Loaded>
      {pages.isFetchingNextPage && <Loading />}
      {pages.isFetchNextPageError && <ErrorNotice error={pages.error} />}
    </Page>
  );
}
