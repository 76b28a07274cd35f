// Reading the host's JSON API.

import { queryString } from "./route.js";
import { recall } from "./storage.js";

export const BAD_REQUEST = 400;
export const UNAUTHORIZED = 401;
const BUSY = 429;
const BUSY_TRIES = 10;
const BUSY_PAUSE_MS = 500;
const TIMEOUT_MS = 60_000;

/** A request that failed. Status 0 means that the host did not answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
    this.isBadRequest = status === BAD_REQUEST;
  }
}

/** Make the `get(resource, params)` of one refresh, which `signal` can call off. */
export function reader(signal) {
  return async (resource, params = {}) => {
    for (let tries = 1; ; tries += 1) {
      const { status, body } = await request(`api/v1/${resource}${queryString(params)}`, signal);
      signal.throwIfAborted();
      if (status === 200) return body;
      if (status !== BUSY || tries === BUSY_TRIES) throw new ApiError(status, body.error);
      await new Promise((resume) => setTimeout(resume, BUSY_PAUSE_MS));
    }
  };
}

async function request(address, signal) {
  const token = recall("token");
  try {
    const response = await fetch(address, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    });
    return { status: response.status, body: await response.json() };
  } catch {
    return { status: 0, body: { error: "the host does not answer" } };
  }
}
