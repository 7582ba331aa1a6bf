// Signing in and out. The key is kept in the tab's session storage, and sent with every call.
import { byId, fill } from "./dom.js";
import { messageOf } from "./messages.js";

const hasKey = () => Boolean(sessionStorage.getItem("key"));

export function askForKey(error) {
  const reason = hasKey() ? "That key was refused." : "Enter the worker's API key. A new project has it in its secrets folder.";
  fill(byId("sign-in-reason"), error.message.includes("Sync:Api:Key") ? messageOf(error.message) : reason);
  byId("sign-in").hidden = false;
  byId("session").hidden = true;
}

export function showAccess({ canWrite }) {
  byId("sign-in").hidden = true;
  byId("session").hidden = canWrite && !hasKey();
  byId("sign-out").hidden = !hasKey();
  fill(byId("access"), !canWrite && "Read-only");
  fill(byId("sign-out"), canWrite ? "Sign out" : "Use another key");
}

// Completes the sentence "The buttons are disabled, because …". Returns false if the key may write.
export const whyReadOnly = ({ canWrite, canReadReasons }) =>
  !canWrite && (canReadReasons ? "the worker has no API key. Set Sync:Api:Key to use them" : "this key can only read");

export function onKeyChange(listener) {
  byId("sign-in").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("key", byId("key").value.trim());
    byId("key").value = "";
    listener();
  };
  // A reload also clears whatever was read with the old key.
  byId("sign-out").onclick = () => {
    sessionStorage.removeItem("key");
    location.reload();
  };
}
