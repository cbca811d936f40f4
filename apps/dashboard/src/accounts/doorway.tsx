import type { ReactNode } from "react";

/** The narrow page of one question: signing in, joining, approving. */
export function Doorway({
  title,
  lead,
  footer,
  children,
}: {
  title: string;
  lead?: ReactNode;
  footer?: ReactNode;
  children?: ReactNode;
}): ReactNode {
  return (
    <div className="doorway">
      <title>{`${title} · Capstan`}</title>
      <div className="card">
        <header>
          <h1>{title}</h1>
          {lead && <p className="lead">{lead}</p>}
        </header>
        {children}
      </div>
      {footer && <p className="muted">{footer}</p>}
    </div>
  );
}
