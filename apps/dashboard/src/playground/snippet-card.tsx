import type { Model } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { Segmented } from "../ui/choices.tsx";
import { Code } from "../ui/copy.tsx";
import { Card } from "../ui/page.tsx";
import type { Values } from "./schema.ts";
import { CLIENTS, type Client, snippetFor } from "./snippets.ts";

export function SnippetCard({ model, input }: { model: Model; input: Values }): ReactNode {
  const [client, setClient] = useState<Client>("curl");
  return (
    <Card
      title="Call it from code"
      lead={
        <>
          It follows the playground's form. Put <Link to="/keys">a key</Link> in <code>CAPSTAN_API_KEY</code>.
        </>
      }
      actions={<Segmented label="Client" options={CLIENTS} value={client} onChange={setClient} />}
    >
      <Code label="snippet" text={snippetFor(client, location.origin, model, input)} />
    </Card>
  );
}
