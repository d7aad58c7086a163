// Small things that the browser remembers. Where it is not allowed to, they last until a reload.

function memory(storage) {
  const fallback = new Map();
  return {
    get(name) {
      try {
        return fallback.has(name) ? fallback.get(name) : JSON.parse(storage().getItem(`stimloop:1:${name}`));
      } catch {
        return null;
      }
    },
    set(name, value) {
      try {
        storage().setItem(`stimloop:1:${name}`, JSON.stringify(value));
        fallback.delete(name);
      } catch {
        fallback.set(name, value);
      }
    },
  };
}

export const ofThisTab = memory(() => sessionStorage);
export const ofThisBrowser = memory(() => localStorage);
