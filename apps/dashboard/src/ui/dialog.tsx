import { Dialog } from "@base-ui/react/dialog";
import { X } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Form, type FormProps } from "./form.tsx";

interface ModalProps {
  title: string;
  lead?: ReactNode;
  wide?: boolean;
  onClose: () => void;
  children: ReactNode;
}

/** Open for as long as it is rendered. A stray click outside does not throw away what it holds. */
export function Modal({ title, lead, wide, onClose, children }: ModalProps): ReactNode {
  return (
    <Dialog.Root open disablePointerDismissal onOpenChange={onClose}>
      <Dialog.Portal>
        <Dialog.Backdrop className="backdrop" />
        <Dialog.Popup className={wide ? "dialog wide" : "dialog"}>
          <header>
            <Dialog.Title>{title}</Dialog.Title>
            {lead && <Dialog.Description className="muted">{lead}</Dialog.Description>}
          </header>
          {children}
          <Dialog.Close className="button icon close" aria-label="Close">
            <X size={16} />
          </Dialog.Close>
        </Dialog.Popup>
      </Dialog.Portal>
    </Dialog.Root>
  );
}

interface AskProps<Result> extends FormProps<Result>, Pick<ModalProps, "title" | "lead" | "wide"> {
  /** On the button that opens it. */
  label: ReactNode;
  look?: "primary" | "small";
  /** Replaces the form after a success, for something that is shown only once. */
  reveal?: (result: Result) => ReactNode;
}

/** A button that opens a form. */
export function Ask<Result>({
  label,
  look,
  title,
  lead,
  wide,
  reveal,
  onDone,
  ...form
}: AskProps<Result>): ReactNode {
  const [step, setStep] = useState<"closed" | "asking" | { result: Result }>("closed");
  const close = () => setStep("closed");
  const closer = (text: string) => (
    <button type="button" className="button" onClick={close}>
      {text}
    </button>
  );
  return (
    <>
      <button type="button" className={`button ${look ?? ""}`} onClick={() => setStep("asking")}>
        {label}
      </button>
      {step === "asking" && (
        <Modal {...{ title, lead, wide }} onClose={close}>
          <Form
            {...form}
            aside={closer("Cancel")}
            onDone={(result) => {
              setStep(reveal ? { result } : "closed");
              onDone?.(result);
            }}
          />
        </Modal>
      )}
      {typeof step === "object" && (
        <Modal {...{ title, wide }} onClose={close}>
          {reveal?.(step.result)}
          <div className="form-actions">{closer("Done")}</div>
        </Modal>
      )}
    </>
  );
}
