// Asks `stimloop view`, with the token that it put in the address.

const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? sessionStorage.getItem("token") ?? "";
sessionStorage.setItem("token", token);
history.replaceState(null, "", location.pathname);

export async function ask(path, query = {}, body = null) {
  const options = { headers: { "X-Token": token }, ...(body && { method: "PUT", body: JSON.stringify(body) }) };
  const response = await fetch(`review/${path}?${new URLSearchParams(query)}`, options).catch(() => {
    throw new Error("“stimloop view” does not answer.");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response;
}
