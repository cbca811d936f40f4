import type { ReactNode } from "react";
import { refreshSession, switchOrganization, useOrganization, useSession } from "../api/session.ts";
import { NewPasswordField, OrganizationNameField } from "../auth/fields.tsx";
import { toLabel } from "../format/values.ts";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Facts, Page } from "../ui/page.tsx";
import { ConnectedApps } from "./connected-apps.tsx";

export function SettingsPage(): ReactNode {
  const { organization, isAdmin } = useOrganization();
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
            ["Your role", toLabel(role)],
          ]}
        />
        <div className="row">
          {isAdmin && (
            <DialogButton
              label="Rename"
              title="Rename the organization"
              submit="Save"
              run={(api, form) => api.updateAccount({ name: form.text("organization") }).then(refreshSession)}
            >
              <OrganizationNameField name={name} />
            </DialogButton>
          )}
          <DialogButton
            label="Leave"
            title={`Leave ${name}?`}
            lead="You lose access at once, and so does every key that you hold or made."
            submit="Leave organization"
            danger
            run={(api) => api.session.leave().then(refreshSession)}
          />
          <DialogButton
            label="New organization"
            title="Create an organization"
            lead="It has its own credit, keys and members."
            submit="Create"
            run={async (api, form) =>
              switchOrganization(await api.session.createOrganization(form.text("organization")))
            }
          >
            <OrganizationNameField />
          </DialogButton>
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
          <DialogButton
            label="Change password"
            title="Change your password"
            lead="Your other browsers are signed out."
            submit="Save"
            run={(api, form) =>
              api.session.changePassword(form.text("current"), form.text("password")).then(refreshSession)
            }
          >
            <Input
              label="Current password"
              name="current"
              type="password"
              autoComplete="current-password"
              required
            />
            <NewPasswordField label="New password" />
          </DialogButton>
        </div>
      </Card>
      <ConnectedApps />
    </Page>
  );
}
