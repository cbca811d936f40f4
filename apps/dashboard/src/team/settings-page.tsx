import type { ReactNode } from "react";
import { NewPassword } from "../accounts/credentials.tsx";
import { OrganizationName } from "../accounts/signed-in.tsx";
import { enterOrganization, refreshSession, useSession, useTenant } from "../api/session.ts";
import { words } from "../text/format.ts";
import { Ask } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Facts, Page } from "../ui/page.tsx";

export function SettingsPage(): ReactNode {
  const { organization, manages } = useTenant();
  const user = useSession().data?.user;
  if (!organization || !user) return null;
  const { id, name, role } = organization;
  return (
    <Page title="Settings">
      <Card title="Organization">
        <Facts
          facts={[
            ["Name", name],
            ["Id", <code key="id">{id}</code>],
            ["Your role", words(role)],
          ]}
        />
        <div className="row">
          {manages && (
            <Ask
              label="Rename"
              title="Rename the organization"
              submit="Save"
              run={(api, typed) =>
                api.updateAccount({ name: typed.text("organization") }).then(refreshSession)
              }
            >
              <OrganizationName name={name} />
            </Ask>
          )}
          <Ask
            label="Leave"
            title={`Leave ${name}?`}
            lead="You lose access at once, and so does every key that you hold or made."
            submit="Leave organization"
            danger
            run={(api) => api.session.leave().then(refreshSession)}
          />
          <Ask
            label="New organization"
            title="Create an organization"
            lead="It has its own credit, keys and members."
            submit="Create"
            run={async (api, typed) =>
              enterOrganization(await api.session.createOrganization(typed.text("organization")))
            }
          >
            <OrganizationName />
          </Ask>
        </div>
      </Card>
      <Card title="You">
        <Facts
          facts={[
            ["Name", user.name],
            ["Email", user.email],
          ]}
        />
        <div className="row">
          <Ask
            label="Change password"
            title="Change your password"
            lead="Your other browsers are signed out."
            submit="Save"
            run={(api, typed) =>
              api.session.changePassword(typed.text("current"), typed.text("password")).then(refreshSession)
            }
          >
            <Input
              label="Current password"
              name="current"
              type="password"
              autoComplete="current-password"
              required
            />
            <NewPassword label="New password" />
          </Ask>
        </div>
      </Card>
    </Page>
  );
}
