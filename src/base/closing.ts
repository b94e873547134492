// Closes what a piece of work has used, whether the work succeeds or fails.

export async function closing<Resource extends { close(): unknown } | undefined, Result>(
  resource: Resource,
  work: (resource: Resource) => Promise<Result>,
): Promise<Result> {
  try {
    return await work(resource);
  } finally {
    await resource?.close();
  }
}
