// Reading the host's JSON API.

import { queryString } from "./route.js";
import { recall } from "./storage.js";

const TIMEOUT_MS = 60_000;

/** A request that failed. Status 0 means that the host did not answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Make the `get(resource, params)` of one refresh, which `signal` can call off. */
export function reader(signal) {
  return async (resource, params = {}) => {
    const token = recall("token");
    let response, body;
    try {
      response = await fetch(`api/v1/${resource}${queryString(params)}`, {
        headers: token ? { Authorization: `Bearer ${token}` } : {},
        signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
      });
      body = await response.json();
    } catch {
      signal.throwIfAborted();
      throw new ApiError(0, "The host does not answer.");
    }
    signal.throwIfAborted();
    if (!response.ok) throw new ApiError(response.status, body.error);
    return body;
  };
}
