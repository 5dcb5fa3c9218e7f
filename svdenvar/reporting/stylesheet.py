"""The page's style: for a desktop, a phone and paper."""

STYLE = """
* { box-sizing: border-box }
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; overflow-wrap: anywhere }
body { max-width: 1240px; margin: 0 auto; padding: 14px 20px 40px; print-color-adjust: exact }
h1 { font-size: 24px; line-height: 1.2; margin: 0 }
h2 { font-size: 17px; margin: 1.2em 0 .3em }
p { margin: .5em 0 } ul { margin: .3em 0; padding-left: 1.2em } a { color: inherit }
.top { display: flex; flex-wrap: wrap; gap: 2px 20px; justify-content: space-between; align-items: baseline }
.top p { margin: 0 }
.top p, .quiet, figcaption { color: #505b69; font-size: 13.5px }

.health { margin: 10px 0; padding: 8px 14px; border-left: 8px solid; border-radius: 4px }
.health p { margin: 0 } .health strong { font-size: 18px; margin-right: .5em }
.sound { border-color: #2b7a4b; background: #edf7f0 }
.doubtful { border-color: #8a6100; background: #fff1c2 }
.busy { border-color: #66707d; background: #eef0f3 }
.broken { border-color: #7a1408; background: #b3230f; color: #fff }
.notice { margin: 8px 0; padding: 5px 12px; border: 1px dashed #66707d; border-radius: 4px; font-size: 14px }
.notice p { margin: 0 } .notice strong { margin-right: .4em }

.bulletin { display: grid; grid-template: auto 1fr / minmax(0, 1fr) minmax(0, 1fr); gap: 0 28px }
.bulletin > figure { grid-area: 1 / 2 / 3; margin: 0 }
.facts { display: grid; grid-template-columns: 1fr 1fr; gap: 8px; margin: 0 }
.facts div { padding: 8px 12px; background: #f3f5f8; border-radius: 4px }
dt, dd { margin: 0; color: #404a57; font-size: 13.5px }
dt + dd { color: #1c2430; font-size: clamp(17px, 2vw, 25px); font-weight: 650; line-height: 1.25 }

details { border-top: 1px solid #ccd3dc } .bulletin + details { margin-top: 18px }
summary { padding: 11px 0; font-size: 17px; font-weight: 650; cursor: pointer }
summary span { margin-left: .6em; color: #505b69; font-size: 14px; font-weight: 400 }
details[open] { padding-bottom: 18px } details h2 { font-size: 15.5px }
.health details { border: 0; padding: 0 } .health summary { padding: 0; font-size: 14px }

figure { margin: .6em 0 } img { display: block; width: 100% }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(280px, 1fr)); gap: 0 16px }
.wide { overflow-x: auto }
.key { display: flex; flex-wrap: wrap; gap: 2px 14px; align-items: center; margin: 3px 0; font-size: 13px }
.key svg { margin-right: 4px; vertical-align: middle }
.scale { display: inline-flex }
.scale span { min-width: 36px; padding-right: 6px; border-top: 10px solid; font-size: 12px }
.bar { display: block; height: 5px; margin-left: auto }
table { border-collapse: collapse; margin: .4em 0; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .22em .7em; border-bottom: 1px solid #e2e6ec; text-align: left }
th { color: #404a57; font-size: 13px; vertical-align: bottom } .number { text-align: right }
th:first-child, td:first-child { padding-left: 0 }
.track table { width: 100% } .track td, td a { white-space: nowrap } .track h2 { margin-top: .8em }

@media screen and (max-width: 760px) {
  body { padding: 10px 12px 30px } h1 { font-size: 20px } .health { padding: 6px 10px; margin: 8px 0 }
  .notice { font-size: 13px; padding: 4px 8px }
  .bulletin { display: block } .bulletin > figure { margin-top: 8px }
  .facts { gap: 6px } .facts div { padding: 5px 9px }
  dt + dd { font-size: min(4.8vw, 22px) } dt, dd { font-size: 12.5px }
  table { font-size: 13.5px } th, td { padding: .22em .4em } summary span { display: block; margin-left: 1.1em }
}
@media print {
  @page { margin: 12mm }
  body { padding: 0; font-size: 12px } table, th { font-size: 10px }
  .bulletin { display: block } .bulletin > figure { width: 125mm; margin: 8px auto }
  .facts { grid-template-columns: repeat(4, 1fr) } dt + dd { font-size: 17px }
  dt, dd, figcaption, .quiet { font-size: 11px }
  .panels { grid-template-columns: repeat(4, 1fr); gap: 0 6px; break-inside: avoid }
  .wide { overflow: visible }
  details::details-content { content-visibility: visible } summary { list-style: none }
  figure, tr { break-inside: avoid } h2, summary, h2 + p, details .key { break-after: avoid }
}
"""
