import type { Membership, Session } from "@capstan/protocol";
import { Link } from "@tanstack/react-router";
import { Check, ChevronsUpDown } from "lucide-react";
import type { ReactNode } from "react";
import { useAccount } from "../api/account.ts";
import { gateway, useTenant } from "../api/session.ts";
import { store, tolerating } from "../api/stored.ts";
import { money } from "../text/format.ts";

// The browser's own popover, since a menu library would add a third to the first load.
const MENU = "account-menu";

const close = (): void => document.getElementById(MENU)?.hidePopover();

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
      <button type="button" className="button switcher" popoverTarget={MENU}>
        <span className="unseen">Account: </span>
        <span className="clipped">{organization?.name ?? user.name}</span>
        <ChevronsUpDown size={14} />
      </button>
      <div id={MENU} popover="auto" className="menu">
        <p className="hint clipped">{user.email}</p>
        {organizations.map(({ id, name }) => (
          <button
            key={id}
            type="button"
            popoverTarget={MENU}
            aria-current={id === organization?.id}
            onClick={() => store("organization", id)}
          >
            <span className="clipped">{name}</span>
            {id === organization?.id && <Check size={14} />}
          </button>
        ))}
        <hr />
        <Link to="/settings" onClick={close}>
          Settings
        </Link>
        <Link to="/operator" onClick={close}>
          Operator console
        </Link>
        <button type="button" onClick={signOut}>
          Sign out
        </button>
      </div>
    </>
  );
}
