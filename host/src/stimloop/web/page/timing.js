export const nowMs = () => performance.now();

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function within(ms, promise) {
  const late = sleep(ms).then(() => Promise.reject(new Error("It took too long.")));
  return Promise.race([promise, late]);
}

/** The pause before trying again, after so many failures in a row. */
export const backOffMs = (failures) => Math.min(250 * 2 ** failures, 5000);
