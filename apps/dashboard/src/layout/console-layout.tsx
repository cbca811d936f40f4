import { Link, type LinkProps, Outlet, useLocation } from "@tanstack/react-router";
import {
  Building2,
  ChartColumn,
  Contact,
  Cpu,
  CreditCard,
  Flag,
  Gauge,
  HandCoins,
  HeartPulse,
  Images,
  KeyRound,
  ListOrdered,
  Lock,
  type LucideIcon,
  Scale,
  ScanEye,
  ScrollText,
  Server,
  Settings,
  ShieldAlert,
  ShieldCheck,
  UserRound,
  Users,
  Webhook,
} from "lucide-react";
import type { ReactNode } from "react";
import { useOrganization, useSession } from "../api/session.ts";
import { RequireOrganization } from "../auth/redirects.tsx";
import { Page } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";

interface NavItem {
  name: string;
  to: NonNullable<LinkProps["to"]>;
  icon: LucideIcon;
  needs?: "admin" | "operator";
}

const SECTIONS: Record<string, NavItem[]> = {
  Buy: [
    { name: "Generations", to: "/generations", icon: Images },
    { name: "Usage", to: "/usage", icon: ChartColumn },
    { name: "Billing", to: "/billing", icon: CreditCard },
  ],
  Build: [
    { name: "Keys", to: "/keys", icon: KeyRound, needs: "admin" },
    { name: "Customers", to: "/customers", icon: Contact, needs: "admin" },
    { name: "Policy", to: "/policy", icon: ShieldCheck, needs: "admin" },
    { name: "Webhooks", to: "/webhooks", icon: Webhook, needs: "admin" },
  ],
  Sell: [
    { name: "Agents", to: "/sell", icon: Cpu },
    { name: "Inspections", to: "/inspections", icon: ScanEye },
    { name: "Earnings", to: "/earnings", icon: HandCoins, needs: "admin" },
  ],
  Organization: [
    { name: "Members", to: "/members", icon: Users, needs: "admin" },
    { name: "Audit log", to: "/audit", icon: ScrollText, needs: "admin" },
    { name: "Settings", to: "/settings", icon: Settings },
  ],
  Operate: [
    { name: "Marketplace", to: "/operator", icon: Gauge, needs: "operator" },
    { name: "Queues", to: "/operator/queues", icon: ListOrdered, needs: "operator" },
    { name: "Standing", to: "/operator/providers", icon: Server, needs: "operator" },
    { name: "Inspection", to: "/operator/inspections", icon: ScanEye, needs: "operator" },
    { name: "Reports", to: "/operator/reports", icon: Flag, needs: "operator" },
    { name: "Disputes", to: "/operator/disputes", icon: ShieldAlert, needs: "operator" },
    { name: "Organizations", to: "/operator/organizations", icon: Building2, needs: "operator" },
    { name: "Users", to: "/operator/users", icon: UserRound, needs: "operator" },
    { name: "Reconciliation", to: "/operator/books", icon: Scale, needs: "operator" },
    { name: "Health", to: "/operator/health", icon: HeartPulse, needs: "operator" },
  ],
};

/** On a phone the navigation scrolls sideways, so this keeps the current page's link in view. */
function keepInView(link: HTMLAnchorElement): () => void {
  const nav = link.closest("nav") ?? link;
  const observer = new ResizeObserver(() => {
    nav.scrollLeft = link.offsetLeft - (nav.clientWidth - link.clientWidth) / 2;
  });
  observer.observe(nav);
  return () => observer.disconnect();
}

function ConsoleContent(): ReactNode {
  const { organization, isAdmin } = useOrganization();
  const granted = { admin: isAdmin, operator: useSession().data?.operator };
  const { pathname } = useLocation();
  const current = Object.values(SECTIONS)
    .flat()
    .findLast(({ to }) => `${pathname}/`.startsWith(`${to}/`));
  return (
    <div className="console">
      <nav aria-label="Console">
        {Object.entries(SECTIONS).map(([section, all]) => {
          const items = all.filter(({ needs }) => !needs || granted[needs]);
          return (
            items.length > 0 && (
              <div key={section}>
                <p>{section}</p>
                {items.map(({ name, to, icon: Icon }) => (
                  <Link
                    key={to}
                    to={to}
                    ref={to === current?.to ? keepInView : undefined}
                    activeOptions={{ exact: to === "/operator", includeSearch: false }}
                  >
                    <Icon size={16} /> {name}
                  </Link>
                ))}
              </div>
            )
          );
        })}
      </nav>
      {current?.needs === "admin" && !isAdmin ? (
        <Page title={current.name}>
          <Empty icon={Lock} title="This page is for admins">
            Ask an admin or an owner of {organization?.name} to change your role.
          </Empty>
        </Page>
      ) : (
        <Outlet key={organization?.id} />
      )}
    </div>
  );
}

export function ConsoleLayout(): ReactNode {
  return (
    <RequireOrganization>
      <ConsoleContent />
    </RequireOrganization>
  );
}
