// Makes a shared link lead to its view, through the sign-in or past it.

for (const form of document.forms) form.action += location.hash;

// A browser holds a strict cookie back when it comes from another site, but sends it from here.
const answer = await fetch("setup", { headers: { "X-Requested-With": "trackbox" } });
if (answer.ok) location.replace(`./?f=html${location.hash}`);
