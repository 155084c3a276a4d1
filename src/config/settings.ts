import type { Resource, SettingKind } from "../resources/kinds.js";
import { checkResource } from "../resources/parse.js";
import type { ConfigFile } from "./schema.js";

/** The setting resources that the file fixes: those for which it gives at least one field. */
export function fixedSettings({ auth_service: auth, proxy_service }: ConfigFile): Resource[] {
  const { local_auth, headless, passwordless, ...authentication } = auth.authentication ?? {};
  const specs: Partial<Record<SettingKind, object>> = {
    cluster_auth_preference: {
      ...authentication,
      ...given({
        allow_local_auth: local_auth,
        message_of_the_day: auth.message_of_the_day,
        disconnect_expired_cert: auth.disconnect_expired_cert,
      }),
    },
    cluster_networking_config: given({
      client_idle_timeout: auth.client_idle_timeout,
      idle_timeout_message: auth.client_idle_timeout_message,
      web_idle_timeout: auth.web_idle_timeout,
      keep_alive_interval: auth.keep_alive_interval,
      keep_alive_count_max: auth.keep_alive_count_max,
    }),
    session_recording_config: given({ mode: auth.session_recording }),
    ui_config: proxy_service.ui ?? {},
    audit_config: auth.audit_config ?? {},
  };
  return Object.entries(specs)
    .filter(([, spec]) => Object.keys(spec).length > 0)
    .map(([kind, spec]) => checkResource({ kind, spec }, { fromConfigFile: true }));
}

function given(fields: Record<string, unknown>): object {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}
