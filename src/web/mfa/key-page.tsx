import { KeyRound } from "lucide";
import type { VNode } from "preact";
import type { KeyCeremony } from "../../contract/mfa.js";
import { withQuery } from "../../contract/request.js";
import { useAddress } from "../lib/router.js";
import { useLoad } from "../lib/use-load.js";
import { useTask } from "../lib/use-task.js";
import { Doorway } from "../login/doorway.js";
import { Button } from "../ui/button.js";
import { Notice, Problem, WhenLoaded } from "../ui/states.js";
import { keyButtonText, runCeremony } from "./security-key.js";

/** Uses a security key for the CLI. It needs no login. */
export function KeyPage(): VNode {
  const { segments, params } = useAddress();
  const [, id = ""] = segments;
  const port = params.get("port") ?? "";
  const isWhole = /^[\da-f]+\.[\da-f]+$/.test(id) && /^\d{1,5}$/.test(port);
  return (
    <Doorway title="Security key" about="for the postern command on this computer">
      {isWhole ? (
        <Ceremony id={id} port={port} />
      ) : (
        <Notice tone="bad">This link is cut short. Open the whole link.</Notice>
      )}
    </Doorway>
  );
}

function Ceremony({ id, port }: { id: string; port: string }): VNode {
  const loaded = useLoad("GET /v1/mfa/ceremonies/:id", { id });
  const { busy, error, run } = useTask();
  // To this computer alone: whoever sent the link from elsewhere gets nothing.
  const handOver = async (ceremony: KeyCeremony): Promise<void> => {
    const response = JSON.stringify(await runCeremony(ceremony));
    location.replace(withQuery(`http://127.0.0.1:${port}/${id}`, { response }));
  };
  return (
    <WhenLoaded of={loaded}>
      {(ceremony) => (
        <div class="stack">
          <p>
            It asks to <bdi>{ceremony.purpose}</bdi> as{" "}
            <strong>
              <bdi>{ceremony.user}</bdi>
            </strong>
            . Go on only if you started that just now.
          </p>
          <Problem error={error} />
          <Button
            look="primary"
            icon={KeyRound}
            busy={busy}
            onClick={() => run(() => handOver(ceremony))}
          >
            {keyButtonText(ceremony.enrol)}
          </Button>
        </div>
      )}
    </WhenLoaded>
  );
}
