import type { Metadata } from "@capstan/protocol";
import type { Customer } from "@capstan/sdk";
import type { ReactNode } from "react";
import { DialogButton } from "../ui/dialog.tsx";
import { TextArea } from "../ui/fields.tsx";
import { Card, type Fact, Facts } from "../ui/page.tsx";

/** The gateway checks that the value is an object. */
function parseMetadata(text: string): Metadata {
  try {
    return JSON.parse(text.trim() || "{}");
  } catch {
    throw new Error('Metadata must be JSON, such as {"plan": "pro"}.');
  }
}

export function MetadataCard({ customer: { id, metadata } }: { customer: Customer }): ReactNode {
  const facts = Object.entries(metadata).map(
    ([name, value]): Fact => [name, typeof value === "string" ? value : JSON.stringify(value)],
  );
  return (
    <Card
      title="Metadata"
      lead="Your own data, such as its id at Stripe. The customer cannot read it."
      actions={
        <DialogButton
          label="Edit metadata"
          title="Edit metadata"
          submit="Save"
          run={async (api, form) =>
            api.customers.update(id, { metadata: parseMetadata(form.text("metadata")) })
          }
        >
          <TextArea
            label="JSON"
            name="metadata"
            rows={8}
            spellCheck={false}
            defaultValue={JSON.stringify(metadata, null, 2)}
          />
        </DialogButton>
      }
    >
      {facts.length > 0 && <Facts facts={facts} />}
    </Card>
  );
}
