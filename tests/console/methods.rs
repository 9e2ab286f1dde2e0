//! Tests the pages of the demo's cash, divisor and derived indices.

use super::visitor::Visitor;
use crate::support::{Installation, column};

#[tokio::test]
async fn each_method_has_its_pages_in_the_demo() {
    let installation = Installation::new();
    let server = installation.start("demo");
    let member = Visitor::signed_in(&server, "committee1").await;
    for (index, on_factsheet, in_formula) in [
        ("EX-CASH", "Return and risk", "unrounded"),
        ("EX-CASH-30", "Closes, in percent a year", "Calendar days in the average"),
        ("EX-EQUITY-USD", "By capitalisation", "The divisor"),
        ("EX-SILVER-DEC", "Decrement a year", "Parent levels"),
        ("EX-METALS", "First weights", "The weighted return"),
        ("EX-SILVER-HEDGED", "Hedged monthly", "Gain on the EURUSD forward"),
    ] {
        let closes = server.client("auditor").items(&format!("/v1/indices/{index}/closes")).await;
        assert!(closes.len() > 70 && column(&closes, "status")[..70].iter().all(|status| status == "official"));
        for page in ["", "/intraday", "/parameters", "/notices", "/methodology"] {
            member.get(&format!("/indices/{index}{page}")).await.shows(200, &[index]);
        }
        member.get(&format!("/indices/{index}/factsheet")).await.shows(200, &[on_factsheet]);
        member.get(&format!("/indices/{index}/closes/{}", column(&closes, "date")[60])).await.shows(200, &[in_formula]);
    }
    member.get("/indices/EX-EQUITY-USD/constituents").await.shows(200, &["with a divisor of", "FR0000121014.XPAR"]);
    member.get("/indices/EX-SILVER/dependencies").await.shows(200, &["EX-SILVER-VT", "EX-SILVER-HEDGED"]);
    member
        .get("/indices/EX-SILVER-VT/methodology")
        .await
        .shows(200, &["Volatility target indices", "Indices on indices"]);

    let leaver = [
        ("index", "EX-EQUITY"),
        ("from", "2199-01-02"),
        ("instrument", "FR0000121014"),
        ("is_member", "no"),
        ("reason", "Taken over"),
    ];
    let page = member.submit("/decisions/new/set_constituent", &leaver).await.header("location").to_owned();
    member.get(&page).await.shows(200, &["member no"]);
}
