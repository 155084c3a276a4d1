import { KeyRound, Plus, Trash2 } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { DeviceType, MfaDevice } from "../../contract/mfa.js";
import { call } from "../lib/api.js";
import { askForSecondFactor } from "../lib/mfa-prompts.js";
import { useLoad } from "../lib/use-load.js";
import { useTask } from "../lib/use-task.js";
import { Badge } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Field, Select } from "../ui/field.js";
import { Page, Time } from "../ui/page.js";
import { Empty, Problem, WhenLoaded } from "../ui/states.js";
import { Table, type Column } from "../ui/table.js";

const TYPE_NAMES = { totp: "Authenticator app", webauthn: "Security key or passkey" };

export function DevicesPage(): VNode {
  const loaded = useLoad("GET /v1/mfa/devices");
  const [isAdding, setAdding] = useState(false);
  const removal = useTask();
  const remove = async ({ id }: MfaDevice): Promise<void> => {
    await call("DELETE /v1/mfa/devices/:name", { name: id });
    loaded.reload();
  };

  const columns: Column<MfaDevice>[] = [
    {
      title: "Name",
      class: "fill",
      cell: ({ name, locked }) => (
        <>
          <bdi>{name}</bdi> {locked && <Badge tone="bad">Locked</Badge>}
        </>
      ),
    },
    { title: "Type", class: "fit", cell: ({ type }) => TYPE_NAMES[type] },
    { title: "Added", class: "fit minor", cell: ({ added_at }) => <Time of={added_at} /> },
    { title: "Last used", class: "fit minor", cell: ({ last_used }) => <Time of={last_used} /> },
    {
      title: "Remove",
      class: "fit",
      cell: (device) => (
        <Button
          look="quiet"
          icon={Trash2}
          label={`Remove ${device.name}`}
          onClick={() => removal.run(() => remove(device))}
        />
      ),
    },
  ];
  const add = (): void => {
    removal.clear();
    setAdding(true);
  };

  return (
    <Page
      title="MFA devices"
      about="Your second factors. Adding or removing one needs one that you have."
      actions={
        <Button look="primary" icon={Plus} onClick={add}>
          Add a device
        </Button>
      }
    >
      <Problem error={removal.error} />
      <div class="card">
        <WhenLoaded of={loaded}>
          {({ devices }) =>
            devices.length > 0 ? (
              <Table label="MFA devices" columns={columns} rows={devices} rowKey={({ id }) => id} />
            ) : (
              <Empty icon={KeyRound} title="You have no device">
                Add an authenticator app, a security key or a passkey.
              </Empty>
            )
          }
        </WhenLoaded>
      </div>
      {isAdding && loaded.data && (
        <AddDialog
          types={loaded.data.allowed_types}
          onAdded={loaded.reload}
          onClose={() => setAdding(false)}
        />
      )}
    </Page>
  );
}

interface AddDialogProps {
  types: readonly DeviceType[];
  onAdded: () => void;
  onClose: () => void;
}

function AddDialog({ types, onAdded, onClose }: AddDialogProps): VNode {
  const [name, setName] = useState("");
  const [type, setType] = useState(types.at(-1) ?? "webauthn");
  const { busy, error, run } = useTask();
  const add = async (): Promise<void> => {
    const device = { name: name.trim() || undefined, type };
    await askForSecondFactor(await call("POST /v1/mfa/devices", device));
    onAdded();
    onClose();
  };
  const submit = { children: "Continue", busy };
  return (
    <Dialog title="Add a device" onClose={onClose} onSubmit={() => run(add)} submit={submit}>
      <Field
        label="Name"
        placeholder="Such as laptop or phone"
        autofocus
        value={name}
        onChange={setName}
      />
      <Select
        label="Type"
        value={type}
        options={types.map((each) => [each, TYPE_NAMES[each]] as const)}
        onChange={(value) => setType(value as DeviceType)}
      />
      <Problem error={error} />
    </Dialog>
  );
}
