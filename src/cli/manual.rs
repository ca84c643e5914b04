//! The manual: one page for the program and all its commands.

use std::io::{self, Write};

use clap_mangen::Man;

pub fn render() -> io::Result<Vec<u8>> {
    let (mut program, mut out) =
        (super::flags::program().disable_help_subcommand(true), Vec::new());
    program.build();
    let page = Man::new(program.clone());
    page.render_title(&mut out)?;
    page.render_name_section(&mut out)?;
    page.render_synopsis_section(&mut out)?;
    page.render_description_section(&mut out)?;
    for command in program.get_subcommands() {
        let (page, mut text) = (Man::new(command.clone()), Vec::new());
        page.render_synopsis_section(&mut text)?;
        page.render_description_section(&mut text)?;
        page.render_options_section(&mut text)?;
        writeln!(out, ".SH \"NEARJOIN {}\"", command.get_name().to_uppercase())?;
        out.extend(String::from_utf8_lossy(&text).replace(".SH ", ".SS ").bytes());
    }
    page.render_extra_section(&mut out).map(|()| out)
}
