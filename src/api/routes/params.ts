import { Type } from "@sinclair/typebox";
import { Fields, Name, Sentence } from "../../contract/schema.js";

export const ByName = Fields({ name: Name });
export const ById = Fields({ id: Type.String({ minLength: 1, maxLength: 40 }) });
export const BySid = Fields({ sid: Name });
export const KillQuery = Fields({ reason: Type.Optional(Sentence) });
export const ByKind = Fields({ kind: Name });
export const ByKindAndName = Fields({ kind: Name, name: Name });
export const ConnectorReference = Type.String({ maxLength: 300, description: "NAME or KIND/NAME" });
export const Token = Type.String({ maxLength: 100 });
export const SamlExportQuery = Fields({ connector: Type.Optional(Name) });
export interface SingleLogout {
  logout_url: string;
}
