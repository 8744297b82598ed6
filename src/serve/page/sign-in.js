// The sign-in form's script. It keeps the fragment of a shared link, so that signing in leads to
// that view, and skips the form if the browser already has a session.

for (const form of document.forms) form.action += location.hash;

// A browser omits a SameSite=Strict cookie when it follows a link from another site, so the server
// may have sent this form to someone who is signed in. A request from this page does carry it.
const response = await fetch("setup", { headers: { "X-Requested-With": "trackbox" } });
if (response.ok) location.replace(`./?f=html${location.hash}`);
