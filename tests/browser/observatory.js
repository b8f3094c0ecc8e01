// A small site with every kind of block, and a private page.

import { archive, author } from "./blobs.js";

/**
 * A paragraph. Each mark is an annotation's type, the words that it covers, and its further keys.
 * @type {(text: string, ...marks: [string, string, object?][]) => import("./blobs.js").Block}
 */
export function paragraph(text, ...marks) {
  const span = (/** @type {string} */ words) => ({ starts: [text.indexOf(words)], ends: [text.indexOf(words) + words.length] });
  return { text, annotations: marks.map(([type, words, keys]) => ({ type, ...span(words), ...keys })) };
}

/** @type {(hue: number) => string} */
function nightSky(hue) {
  const star = (/** @type {number} */ n) =>
    `<circle cx="${(n * n * 37 + hue) % 1200}" cy="${(n * n * n * 11) % 251}" r="${0.5 + (n % 4) / 3}" opacity=".${3 + (n % 7)}"/>`;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="1200" height="340" viewBox="0 0 1200 340">
    <linearGradient id="sky" x2="0" y2="1"><stop stop-color="hsl(${hue} 55% 11%)"/>
      <stop offset=".6" stop-color="hsl(${hue - 25} 48% 30%)"/><stop offset=".9" stop-color="#e9b27c"/></linearGradient>
    <linearGradient id="tail"><stop stop-color="#fff"/><stop offset="1" stop-color="#fff" stop-opacity="0"/></linearGradient>
    <path d="M0 0h1200v340H0z" fill="url(#sky)"/><g fill="#fff">${Array.from({ length: 140 }, (_, n) => star(n)).join("")}</g>
    <path d="M640 150 900 52l16 40z" fill="url(#tail)"/><circle cx="643" cy="149" r="3.5" fill="#fff"/>
    <path d="M0 275q160-40 300-8t290-18 330 22 280-26v95H0z" fill="#1b3540"/>
    <path d="M0 310q200-20 400-58v-26a34 34 0 0 1 68 0v24q200 20 380 50t352-8v48H0z" fill="#0d1c25"/></svg>`;
}

/** @param {Awaited<ReturnType<typeof import("./site.js").start>>} site */
export async function fill({ http, scrim, write }) {
  const [staff, visitor] = ["Night staff", "A visitor"].map(author);
  scrim("key", "import", "staff", write("staff.hmkey.json", staff.keyFile));
  const headers = { authorization: `Bearer ${scrim("token", "--key", "staff")[0].token}` };
  const upload = async (/** @type {string} */ body) =>
    `ipfs://${(await (await fetch(`${http}/files`, { method: "POST", body, headers })).json()).cid}`;
  const [blue, violet, green, secret] = await Promise.all([225, 275, 195, 330].map((hue) => upload(nightSky(hue))));
  const at = (/** @type {string} */ path) => `hm://${staff.account}${path}`;
  /** @type {(text: string, ...children: import("./blobs.js").Block[]) => import("./blobs.js").Block} */
  const section = (text, ...children) => ({ type: "Heading", id: text.replaceAll(" ", "-"), text, children });
  const columns = ["night", "magnitude", "tail"];
  const row = (/** @type {string[]} */ ...cells) => ({ type: "TableRow", children: cells.map((text, n) => ({ text, columnId: columns[n] })) });

  staff.publish("/visit", { name: "Visit", summary: "Fridays from dusk, if the sky is clear." }, [
    { id: "hours", text: "The dome opens every clear Friday at dusk. Bring a warm coat and a red torch." },
  ]);
  staff.publish("/notes", { name: "Field notes" }, [{ text: "What we saw, and how we measured it." }]);
  staff.publish("/notes/dark", { name: "How dark is the ridge?", cover: green, summary: "A year of sky readings." }, []);
  staff.publish("/notes/mirror", { name: "Silvering the mirror", cover: violet, summary: "Three days, and very clean hands." }, []);
  const summary = "Twelve nights of measurements, and what they say about its orbit.";
  const comet = staff.publish("/notes/comet", { name: "Following the winter comet", summary, cover: blue }, [
    paragraph(
      "It first showed as a smudge low in the west. Within a week it was bright enough for binoculars, and anyone who came to an open night could see its tail reach up over the ridge.",
      ["Bold", "bright enough for binoculars"],
      ["Link", "an open night", { link: at("/visit") }],
    ),
    section(
      "What we measured",
      { type: "Table", children: [
        ...columns.map((id) => ({ type: "TableColumn", id, align: id === "night" ? "left" : "right" })),
        { ...row("Night", "Magnitude", "Tail"), isHeader: true },
        row("9 February", "7.4", "0.5°"),
        row("20 February", "4.8", "3.1°"),
      ] },
      paragraph("Its brightness follows from its distances to us and to the Sun:", ["Italic", "to us"]),
      { type: "Math", text: String.raw`m = H + 5\log_{10}\Delta + \frac{5n}{2}\log_{10} r, \qquad v = \sqrt{\mu\left(\frac{2}{r} - \frac{1}{a}\right)}` },
      section(
        "Reducing the plates",
        { childrenType: "Ordered", children: [
          paragraph("Subtract the dark frame with reduce.py.", ["Code", "reduce.py"]),
          { text: "Compare with three nearby stars.", childrenType: "Unordered", children: [{ text: "Skip any that vary." }] },
        ] },
        { type: "Code", language: "python", text: "def magnitude(flux, reference):\n    return reference.magnitude - 2.5 * log10(flux / reference.flux)  # Pogson's ratio" },
        { type: "Image", link: violet, width: 560, text: "The last evening, from the ridge road." },
        { type: "File", link: await upload("night,magnitude\n9,7.4\n20,4.8\n"), name: "magnitudes.csv", size: 29 },
      ),
    ),
    section(
      "See it yourself",
      { type: "Embed", link: at("/visit#hours") },
      { childrenType: "Blockquote", children: [{ text: "Look a little to one side of it, and it grows." }] },
      paragraph("The gas tail is blue, and the dust tail is yellow.", ["TextColor", "blue", { value: "blue" }], ["BackgroundColor", "yellow", { value: "yellow" }]),
      { type: "Button", link: at("/visit"), name: "Plan a visit" },
    ),
  ]);
  const question = visitor.comment(comet, [{ text: "Will it still be there next month?" }]);
  staff.comment(comet, [{ text: "Only in the telescope, and only before dawn." }], question);
  staff.publish("", { name: "Hilltop Observatory", summary: "A volunteers’ telescope, open on clear nights." }, [
    section("Latest notes", { type: "Query", query: { includes: [{ space: staff.account, path: "notes", mode: "Children" }] } }),
  ]);
  scrim("import", write("site.car", archive()));
  const budget = write("budget.md", `# Budget for the new dome\n\nNot yet agreed.\n\n![The design](${secret})\n`);
  scrim("publish", budget, "--key", "staff", "--path", "/budget", "--private", "--yes");
  return { staff, visitor, upload, secret: secret.replace("ipfs://", `${http}/ipfs/`) };
}
