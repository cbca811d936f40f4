import { isAtLeast, type MemberRole, type NewInvitation } from "@capstan/protocol";
import { type Member, paginate } from "@capstan/sdk";
import type { ReactNode } from "react";
import { nameOf } from "../access/keys.tsx";
import { useRead } from "../api/queries.ts";
import { refreshSession, useSession, useTenant } from "../api/session.ts";
import { oneOf } from "../search.ts";
import { dateOf, words } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Code } from "../ui/copy.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import type { Typed } from "../ui/form.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Named, Table } from "../ui/table.tsx";
import { useMembers } from "./members.ts";

const ROLES: Record<MemberRole, string> = {
  member: "Member: generates, and sees usage",
  admin: "Admin: also manages keys, money and people",
  owner: "Owner: also appoints owners",
};

const roleOf = (typed: Typed): MemberRole => oneOf(ROLES, typed.text("role")) ?? "member";

function RoleField({ role }: { role?: MemberRole }): ReactNode {
  const { owner: _, ...lesser } = ROLES;
  return (
    <Dropdown
      label="Role"
      name="role"
      defaultValue={role}
      options={useTenant().organization?.role === "owner" ? ROLES : lesser}
    />
  );
}

function revealLink({ url, email, mailed }: NewInvitation): ReactNode {
  return (
    <>
      <Notice>
        {mailed ? `We have mailed this link to ${email}.` : `Send this link to ${email}.`} It works for that
        address, for 7 days.
      </Notice>
      <Code wrap label="invitation link" text={url} />
    </>
  );
}

function DoomedKeys({ member: { id } }: { member: Member }): ReactNode {
  return (
    <Loaded
      query={useRead(["all keys"], (api) =>
        Array.fromAsync(paginate((page) => api.keys.list({ ...page, limit: 100 }))),
      )}
    >
      {(keys) => {
        const names = keys.filter((key) => key.member_id === id || key.issued_by === id).map(nameOf);
        return names.length > 0 && <Notice tone="warn">These keys stop working: {names.join(", ")}.</Notice>;
      }}
    </Loaded>
  );
}

function MemberActions({ member }: { member: Member }): ReactNode {
  const { id, name, role } = member;
  const own = useTenant().organization?.role ?? "member";
  const isSelf = useSession().data?.user?.id === id;
  if (!isAtLeast(own, role)) return null;
  return (
    <>
      <Ask
        label="Change role"
        look="small"
        title={`Change the role of ${name}`}
        lead="An admin who becomes a member loses their master and provider keys."
        submit="Save"
        run={(api, typed) => api.members.update(id, { role: roleOf(typed) }).then(refreshSession)}
      >
        <RoleField role={role} />
      </Ask>
      {!isSelf && (
        <Ask
          label="Remove"
          look="small"
          title={`Remove ${name}?`}
          lead="They lose access at once, and so does every key that they hold or made."
          submit="Remove member"
          danger
          run={(api) => api.members.remove(id)}
        >
          <DoomedKeys member={member} />
        </Ask>
      )}
    </>
  );
}

function Invitations(): ReactNode {
  const open = useRead(["invitations"], (api) => api.members.invitations()).data?.data ?? [];
  return (
    open.length > 0 && (
      <Card title="Invitations">
        <Table
          rows={open}
          columns={[
            { name: "Email", cell: ({ email }) => email },
            { name: "Role", cell: ({ role }) => words(role) },
            { name: "Expires", cell: ({ expires_at }) => dateOf(expires_at) },
            {
              name: "Actions",
              kind: "actions",
              cell: ({ id }) => (
                <Act look="small" run={(api) => api.members.withdraw(id)}>
                  Withdraw
                </Act>
              ),
            },
          ]}
        />
      </Card>
    )
  );
}

export function MembersPage(): ReactNode {
  const invite = (
    <Ask
      label="Invite"
      look="primary"
      title="Invite someone"
      submit="Create invitation"
      run={(api, typed) => api.members.invite({ email: typed.text("email"), role: roleOf(typed) })}
      reveal={revealLink}
    >
      <Input label="Email" name="email" type="email" required />
      <RoleField />
    </Ask>
  );
  return (
    <Page
      title="Members"
      lead="Everyone here shares the organization's credit and generations."
      actions={invite}
    >
      <Card>
        <Loaded query={useMembers()}>
          {(members) => (
            <Table
              rows={members}
              columns={[
                { name: "Member", cell: ({ name, email }) => <Named detail={email}>{name}</Named> },
                { name: "Role", cell: ({ role }) => words(role) },
                { name: "Joined", cell: ({ created_at }) => dateOf(created_at) },
                { name: "Actions", kind: "actions", cell: (member) => <MemberActions member={member} /> },
              ]}
            />
          )}
        </Loaded>
      </Card>
      <Invitations />
    </Page>
  );
}
