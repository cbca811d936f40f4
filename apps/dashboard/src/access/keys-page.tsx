import type { ReactNode } from "react";
import { Card, Page } from "../ui/page.tsx";
import { KeyTable, NewKeyButton } from "./keys.tsx";

export function KeysPage(): ReactNode {
  return (
    <Page
      title="Keys"
      lead="A key is shown once. One that you make is revoked if you leave the organization."
      actions={<NewKeyButton />}
    >
      <Card>
        <KeyTable />
      </Card>
    </Page>
  );
}
