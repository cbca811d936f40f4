import type { Key } from "@capstan/sdk";
import { Link, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { LIVE_MS } from "../api/cache.ts";
import { useRead } from "../api/queries.ts";
import { useMembers } from "../team/members.ts";
import { momentOf, words } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Status } from "../ui/badge.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Facts, Page } from "../ui/page.tsx";
import { Loaded } from "../ui/states.tsx";
import { nameOf, revealKey } from "./keys.tsx";
import { Overlap } from "./overlap.tsx";
import { PolicyCards } from "./policy-editor.tsx";

function KeyActions({ of: { id, name, status } }: { of: Key }): ReactNode {
  const paused = status === "paused";
  return (
    <>
      <Ask
        label="Rename"
        title="Rename this key"
        submit="Save"
        run={(api, typed) => api.keys.update(id, { name: typed.optional("name") ?? null })}
      >
        <Input label="Name" name="name" maxLength={200} defaultValue={name ?? ""} />
      </Ask>
      <Act run={(api) => api.keys.update(id, { paused: !paused })}>{paused ? "Resume" : "Pause"}</Act>
      <Ask
        label="Rotate"
        title="Rotate this key"
        lead="It gets a new secret, and keeps its policy and its counters."
        submit="Rotate key"
        run={(api, typed) => api.keys.rotate(id, { overlap_seconds: typed.number("overlap") })}
        reveal={revealKey}
      >
        <Overlap seconds="0" />
      </Ask>
      <Ask
        label="Revoke"
        title="Revoke this key?"
        lead="Its very next request is refused. This cannot be undone."
        submit="Revoke key"
        danger
        run={(api) => api.keys.revoke(id)}
      />
    </>
  );
}

export function KeyPage(): ReactNode {
  const { id } = useParams({ from: "/console/keys/$id" });
  const query = useRead(["key", id], (api) => api.keys.get(id), { refetchInterval: LIVE_MS });
  const members = useMembers().data;
  const live = query.data?.status === "revoked" ? undefined : query.data;
  return (
    <Page
      title={query.data ? nameOf(query.data) : "Key"}
      lead={<code>{id}</code>}
      back={<Link to="/keys">Keys</Link>}
      actions={live && <KeyActions of={live} />}
    >
      <Loaded query={query}>
        {(key) => (
          <Card>
            <Facts
              facts={[
                ["Status", <Status key="status" of={key.status} />],
                ["Secret", <code key="hint">{key.hint}</code>],
                ["Role", words(key.role)],
                ["Customer", key.customer_id],
                ["Held by", members?.find((member) => member.id === key.member_id)?.name ?? key.member_id],
                ["Created", momentOf(key.created_at)],
                ["Last used", key.last_used_at ? momentOf(key.last_used_at) : "Never"],
                ["Expires", key.expires_at ? momentOf(key.expires_at) : "Never"],
                ["Old secret works until", key.previous_expires_at && momentOf(key.previous_expires_at)],
              ]}
            />
          </Card>
        )}
      </Loaded>
      {live?.role === "inference" && (
        <PolicyCards
          key={id}
          policy={live.policy}
          limits={live.limits}
          save={(api, policy) => api.keys.update(id, { policy })}
        />
      )}
    </Page>
  );
}
