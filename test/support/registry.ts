import { transact } from "../../src/store/transaction.js";

/** Changes resources with no check and no event, as a test's set-up does. */
export function setResources({ store, registry }, edit, before = (transaction) => transaction) {
  return transact(store, async (transaction) => {
    await registry.hold(transaction);
    before(transaction);
    return registry.stageChange(transaction, { replace: true, actor: "tess", ...edit });
  });
}
