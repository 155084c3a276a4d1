import { ApiClient, type CallOptions } from "../../src/client/api-client.js";
import { withQuery } from "../../src/contract/request.js";

/** Also takes a literal path, so that a test holds the API itself and not the contract's word on it. */
export class TestApi extends ApiClient {
  request(
    method: string,
    path: string,
    { query = {}, body, ...options }: CallOptions & { query?: object; body?: object } = {},
  ) {
    return this.answerTo({ method, url: withQuery(path, query), body }, options);
  }
}
