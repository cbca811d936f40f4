import { Menu } from "@base-ui/react/menu";
import type { Membership, Session } from "@capstan/protocol";
import { Link } from "@tanstack/react-router";
import { Check, ChevronsUpDown } from "lucide-react";
import type { ReactNode } from "react";
import { useAccount } from "../api/account.ts";
import { gateway, useTenant } from "../api/session.ts";
import { store, tolerating } from "../api/stored.ts";
import { money } from "../text/format.ts";

/** A fresh load leaves nothing of the user in memory. */
async function signOut(): Promise<void> {
  await gateway.session.signOut();
  tolerating(() => sessionStorage.clear());
  location.assign("/");
}

function Balance(): ReactNode {
  const { data } = useAccount();
  return (
    data && (
      <Link to="/billing" className="button quiet" title="Available credit">
        {money(data.available_usd)}
      </Link>
    )
  );
}

export function AccountMenu({
  user,
  organizations,
}: {
  user: NonNullable<Session["user"]>;
  organizations: Membership[];
}): ReactNode {
  const { organization } = useTenant();
  return (
    <>
      {organization && <Balance />}
      <Menu.Root>
        <Menu.Trigger className="button switcher">
          <span className="unseen">Account: </span>
          <span className="clipped">{organization?.name ?? user.name}</span>
          <ChevronsUpDown size={14} />
        </Menu.Trigger>
        <Menu.Portal>
          <Menu.Positioner className="above" align="end" sideOffset={6}>
            <Menu.Popup className="menu">
              <Menu.RadioGroup
                value={organization?.id ?? null}
                onValueChange={(id) => store("organization", id)}
              >
                <Menu.GroupLabel className="hint clipped">{user.email}</Menu.GroupLabel>
                {organizations.map(({ id, name }) => (
                  <Menu.RadioItem key={id} value={id} closeOnClick>
                    <span className="clipped">{name}</span>
                    <Menu.RadioItemIndicator render={<Check size={14} />} />
                  </Menu.RadioItem>
                ))}
              </Menu.RadioGroup>
              <Menu.Separator />
              <Menu.Item render={<Link to="/settings" />}>Settings</Menu.Item>
              <Menu.Item render={<Link to="/operator" />}>Operator console</Menu.Item>
              <Menu.Item onClick={signOut}>Sign out</Menu.Item>
            </Menu.Popup>
          </Menu.Positioner>
        </Menu.Portal>
      </Menu.Root>
    </>
  );
}
